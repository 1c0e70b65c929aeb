"""A model that is fixed in advance needs only the data that estimate it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from wmfstats import DataError, wmf_fit

TABLE = pd.DataFrame({"trt": list("abab"), "sex": list("ffmm"), "yes": [30, 45, 28, 60]})
TABLE["no"] = 200 - TABLE["yes"]
ONE_EVENT = pd.DataFrame({"x": np.arange(30.0), "y": 1 * (np.arange(30) == 12)})


@pytest.mark.filterwarnings("ignore:::statsmodels")  # of its own saturated fits
@pytest.mark.filterwarnings("error::wmfstats.WMFWarning")
@pytest.mark.parametrize(("terms", "n_rows"), [("trt + sex", 4), ("trt * sex", 4), ("trt", 2)])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_small_table_of_large_counts(family, terms, n_rows):
    table = TABLE[:n_rows]
    if family == "binomial":
        result = wmf_fit(f"cbind(yes, no) ~ {terms}", table, family, keep=".")
        expected = smf.glm(f"yes + no ~ {terms}", table, family=sm.families.Binomial()).fit()
    else:
        result = wmf_fit(f"yes ~ {terms}", table, family, keep=".")
        expected = smf.glm(f"yes ~ {terms}", table, family=sm.families.Poisson()).fit()
    assert_allclose(result.params, expected.params[result.params.index], atol=1e-6)
    assert_allclose(result.bse, expected.bse[result.params.index], rtol=1e-5)
    assert "trt" in str(result.summary())


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")  # about the one row
@pytest.mark.parametrize(("family", "count"), [("Poisson", 3), ("Binomial", 1)])
def test_a_single_event(family, count):
    data = ONE_EVENT.assign(y=count * ONE_EVENT["y"])
    expected = smf.glm("y ~ x", data, family=getattr(sm.families, family)()).fit()
    result = wmf_fit("y ~ x", data, family.lower(), keep=".")
    assert_allclose(result.params, expected.params, atol=1e-6)
    with pytest.raises(DataError, match="Validate on new data"):
        result.validate()
    with pytest.raises(DataError, match=r"needs at least 2.*keep='\.'"):
        wmf_fit("y ~ x", data, family.lower())


def test_a_selection_in_a_small_table_is_told_how_to_resample_the_trials():
    with pytest.raises(DataError, match="freq_weights"):
        wmf_fit("cbind(yes, no) ~ trt + sex", TABLE, "binomial")


@pytest.mark.parametrize("options", [{}, {"family": "poisson", "sampling_weights": "no"}])
def test_a_saturated_model_is_refused_where_the_errors_need_residuals(options):
    with pytest.raises(DataError, match="4 coefficients and only 4 rows"):
        wmf_fit("yes ~ trt * sex", TABLE, keep=".", **options)
