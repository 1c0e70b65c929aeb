import pickle

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose
from scipy.special import expit

from wmfstats import WMFError, wmf_fit
from wmfstats._families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore:Row .* alone dominates")


def with_holes(data, share=0.2, columns=("x0", "x2"), seed=0):
    rng = np.random.default_rng(seed)
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < share) for name in columns})


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_uses_every_row_and_saves(family):
    formula, complete = draw_any(3, family, p=3)
    data = with_holes(complete)
    before, result = data.copy(), wmf_fit(formula, data, family, missing="impute", progress=False)
    assert result.selected == ["x0", "x1"] and result.nobs == 300 and data.equals(before)
    frame = result.summary_frame()
    full = wmf_fit(formula, complete, family).summary_frame()
    assert (np.abs(frame["coef"] - full["coef"]) < 2 * frame["std_err"]).all()
    assert 0.05 < frame["fmi"].max() < 0.8 and "FMI" in str(result.summary())
    assert list(result.table()["term"].unique()) == ["x0", "x1"]
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())


def test_imputation_removes_the_bias_of_gaps_that_follow_the_response():
    data = draw_frame(0, n=1500, p=3, beta=(1.0,))
    data["x0"] = data["x0"].mask(np.random.default_rng(0).random(1500) < 0.7 * expit(3 * data["y"]))
    dropped, imputed = (
        wmf_fit("y ~ x0", data.dropna() if m == "drop" else data, missing=m)
        for m in ("drop", "impute")
    )
    assert dropped.params["Intercept"] < -0.2
    assert_allclose(imputed.params, [0, 1], atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [object, "category"])
def test_factors_are_imputed_before_terms_are_built(dtype):
    data = draw_frame(0, n=300).assign(
        g=lambda d: pd.cut(d["x1"], [-9, -0.5, 0.5, 9], labels=list("abc"))
    )
    data = with_holes(
        data.astype({"g": dtype}).assign(flag=data["x3"] > 0), columns=("x0", "g", "flag")
    )
    data.loc[:4, "y"] = np.nan
    result = wmf_fit(
        "y ~ bs(x0, df=3) + g * x0 + x1 + flag", data, missing="impute", n_boot=20, progress=False
    )
    design = result._fitted.design
    assert result.nobs == 295 and design.imputations.count == 20
    for x in design.imputations.others:
        column = dict(zip(design.columns, x.T, strict=True))
        assert_allclose(column["g[T.b]:x0"], column["g[T.b]"] * column["x0"])
        assert np.isin(column["x0"], data["x0"]).all()
        assert np.mean(column["g[T.c]"] == (column["x1"] > 0.5)) > 0.95


@pytest.mark.slow
def test_held_out_responses_stay_out_of_the_imputation():
    data = with_holes(draw_frame(0, n=200, p=3, beta=(2,)), share=0.4)
    split = [(np.arange(150), np.arange(150, 200))]
    changed = data.assign(y=data["y"].mask(data.index >= 150, -data["y"]))
    first, second = (
        wmf_fit("y ~ .", d, missing="impute", n_boot=20, progress=False).validate(
            cv=split, progress=False
        )
        for d in (data, changed)
    )
    assert_allclose(
        first.predictions[["selected", "averaged"]], second.predictions[["selected", "averaged"]]
    )


def test_the_callers_imputations():
    data = draw_frame(0)
    frames = [
        data.assign(x0=data["x0"] + (data.index < 20) * k, y=data["y"] + (data.index < 3) * k)
        for k in (0, 0.1)
    ]
    result = wmf_fit("y ~ .", frames, missing="impute")
    assert result.nobs == 117 and result.selected == ["x0", "x1", "x3"]
    for call, message in [
        (result.validate, "flatter"),
        (lambda: result.select("bic"), "one imputation"),
        (lambda: wmf_fit("y ~ .", frames), "missing='impute'"),
        (lambda: wmf_fit("y ~ .", [data, data[1:]], missing="impute"), "same rows"),
        (lambda: wmf_fit("y ~ .", [data, with_holes(data)], missing="impute"), "still have gaps"),
    ]:
        with pytest.raises(WMFError, match=message):
            call()


def test_complete_data_need_no_imputation():
    first, second = (
        wmf_fit("y ~ .", draw_frame(0), missing=missing) for missing in ("drop", "impute")
    )
    assert str(first.summary()) == str(second.summary())


@pytest.mark.slow
def test_pima(real_data):
    result = wmf_fit(
        "diabetes ~ .", real_data("pima_na.csv"), "binomial", missing="impute", progress=False
    )
    assert result.nobs == 768 and {"glucose", "mass"} <= set(result.selected)


@pytest.mark.slow
def test_a_term_that_imputation_leaves_undefined_is_named_with_a_remedy():
    rng = np.random.default_rng(0)
    data = draw_frame(0, n=400).assign(num=rng.integers(0, 3, 400), den=rng.integers(0, 4, 400))
    data["den"] = data["den"].mask(np.arange(400) < 80)
    options = {"keep": ".", "missing": "impute"}
    with pytest.raises(WMFError, match=r"rows?: pmin\(num / den, 2\)\. .* ifelse\(den > 0"):
        wmf_fit("y ~ x0 + pmin(num/den, 2)", data, **options)
    assert wmf_fit("y ~ x0 + pmin(ifelse(den > 0, num/den, 0), 2)", data, **options).nobs == 400
