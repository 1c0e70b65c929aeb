"""A prediction in a cell that no fitted row has comes with a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

from wmfstats import DataWarning, wmf_fit


def fit(terms, **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sex": ["f", "m"] * 90, "stage": [1, 2, 3] * 60, "x": rng.random(180)})
    data = data.assign(y=rng.normal(size=180) + data.stage, man=1.0 * (data.sex == "m"))
    data = data[(data.sex == "f") | (data.stage != options.pop("empty", 3))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return wmf_fit(f"y ~ {terms}", data, keep=".", **options), data


@pytest.mark.parametrize("empty", [1, 3])
@pytest.mark.parametrize("terms", ["sex * C(stage)", "man * C(stage)", "sex * C(stage) * x"])
def test_only_the_empty_cell_is_named(terms, empty):
    result, data = fit(terms, empty=empty)
    new = pd.DataFrame({"sex": ["f", "m", None], "man": [0, 1, np.nan], "stage": empty, "x": 0.5})
    for method in (result.predict, result.get_prediction):
        with pytest.warns(DataWarning, match=rf"has \((sex = m|man = 1), C\(stage\) = {empty}\)\."):
            method(new)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.predict()
        result.predict(data)
        result.predict(new.iloc[[0, 2]])
        result.predict(new.iloc[[2]])


def test_main_effects_and_cross_validation_are_quiet():
    additive, _ = fit("sex + C(stage)")
    crossed, _ = fit("sex * C(stage)")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "No fitted row")
        additive.predict({"sex": ["m"], "stage": [3]})
        crossed.validate(models="selected")
