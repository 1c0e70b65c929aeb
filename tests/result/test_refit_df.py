"""The statsmodels refit tests with the degrees of freedom that the result reports."""

import numpy as np
import pandas as pd
import pytest

from wmfstats import wmf_fit


@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize("options", [{"groups": "g"}, {"missing": "impute"}])
def test_an_ordinal_refit_has_the_results_p_values(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=120), "z": rng.normal(size=120)})
    data["y"] = np.digitize(0.6 * data.x + rng.logistic(size=120), [-1, 0, 1])
    data["g"] = data.index % 8
    data.loc[:30, "x"] = np.nan
    result = wmf_fit("y ~ x + z", data, "ordinal", keep=".", **options)
    np.testing.assert_allclose(result.refit.pvalues[["x", "z"]], result.pvalues, rtol=1e-8)
    assert "x" in result.refit.summary().as_text()
