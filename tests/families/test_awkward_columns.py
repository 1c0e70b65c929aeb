"""Every family on skewed, heavy-tailed and tied columns, against reference/awkward.R's numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from wmfstats import wmf_fit

R = json.loads((Path(__file__).parents[1] / "reference" / "awkward.json").read_text())
DATA = pd.DataFrame(R["data"])
COLUMNS = ["skewed", "heavy", "tied"]
MODELS = {
    "gaussian": ("gaussian", "amount ~"),
    "binomial": ("binomial", "ill ~"),
    "cbind": ("binomial", "cbind(successes, failures) ~"),
    "poisson": ("poisson", "count ~"),
    "risk_ratio": ("poisson", "ill ~"),
    "negative_binomial": ("negative_binomial", "count ~"),
    "vanishing_poisson": ("poisson", "falling ~"),  # the extreme row's mean underflows
    "vanishing_negative_binomial": ("negative_binomial", "falling ~"),
    "gamma": ("gamma", "amount ~"),
    "multinomial": ("multinomial", "grade ~"),
    "ordinal": ("ordinal", "grade ~"),
    "cox": ("cox", "Surv(time, event) ~"),
    "stratified_entry": ("cox", "Surv(start, time, event) ~ strata(s) +"),
}
VARIANTS = {
    "plain": {},
    "weights": {"weights": "w"},
    "offset": {"offset": "o"},
    "groups": {"groups": "g"},
    "together": {"weights": "w", "offset": "o", "groups": "g"},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")  # about the extreme row
@pytest.mark.filterwarnings("error::wmfstats.SeparationWarning")
@pytest.mark.parametrize(("model", "variant"), [(m, v) for m in MODELS for v in R[m]])
def test_the_refit_is_rs(model, variant):
    family, start = MODELS[model]
    formula = f"{start} {' + '.join(COLUMNS)}"
    result = wmf_fit(formula, DATA, family, keep=COLUMNS, n_boot=10, **VARIANTS[variant])
    expected = R[model][variant]
    thresholds = result.thresholds if family == "ordinal" else []
    table = result.summary_frame()
    tested = slice(len(thresholds), None)

    errors = np.array(expected["se"])
    coefs = np.append(thresholds, table["coef"])
    assert_allclose(coefs / errors, expected["coef"] / errors, rtol=0, atol=1e-4)
    assert_allclose(table["std_err"], errors[tested], rtol=1e-4)
    assert_allclose(table["p_value"], expected["p"][tested], rtol=1e-3)
    assert result.llf == pytest.approx(expected["llf"], abs=1e-4)
    if family == "negative_binomial":
        assert 1 / result.refit.family.alpha == pytest.approx(expected["theta"], rel=1e-4)
