"""Data at the edge of what can be fitted end in a finite result or in one of our errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arrays import PENALTIES, draw_frame
from frames import frames
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wmfstats import DataError, DataWarning, WMFError, WMFWarning, wmf_fit
from wmfstats._choice.criteria import CRITERIA

FAMILIES = ["gaussian", "binomial", "poisson"]


def assert_finite(result):
    for values in (
        result.params,
        result.bse,
        result.penalized_params,
        result.fittedvalues,
        result.path,
    ):
        assert np.isfinite(values.to_numpy()).all()
    assert "Notes:" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_random_frames(family, data):
    frame = data.draw(frames(family))
    options = {
        "penalty": data.draw(st.sampled_from(list(PENALTIES))),
        "criterion": data.draw(st.sampled_from(["wmf"] * 6 + list(CRITERIA))),
        "unit": data.draw(st.sampled_from(["column", "term"])),
        "inference": data.draw(st.sampled_from(["naive", "naive", "split"])),
    }
    before = frame.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WMFWarning)
        try:
            result = wmf_fit(
                data.draw(st.sampled_from(["y ~ .", "y ~ 0 + ."])),
                frame,
                family,
                n_boot=10,
                progress=False,
                **options,
            )
        except WMFError as error:
            assert not frame.attrs["must_fit"] or "no predictor that varies" in str(error)
        else:
            assert_finite(result)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("formula", "selected"), [("y ~ x0", ["x0"]), ("y ~ 1", []), ("y ~ 0 + x0", ["x0"])]
)
def test_one_predictor_or_none(family, criterion, formula, selected):
    data = draw_frame(0, family, n=300, beta=(2,))
    result = wmf_fit(formula, data, family, criterion=criterion, n_boot=20)
    assert result.selected == selected and ("Intercept" in result.params) == ("0 +" not in formula)
    assert_finite(result)


@pytest.mark.parametrize(("family", "mean"), [("gaussian", 0), ("binomial", 0.5), ("poisson", 1)])
def test_no_intercept_and_no_signal_leaves_nothing(family, mean):
    data = draw_frame(1, family, beta=())
    result = wmf_fit("y ~ 0 + .", data, family)
    assert result.params.empty and (result.predict(data) == mean).all()
    assert_finite(result)


def test_no_intercept_means_no_centring():
    data = draw_frame(0).assign(x0=lambda d: d["x0"] + 3)
    result = wmf_fit("y ~ 0 + .", data, criterion="bic")
    np.testing.assert_allclose(
        result.path.iloc[-1], np.linalg.lstsq(data.drop(columns="y"), data["y"], rcond=None)[0]
    )


def test_very_few_rows():
    data = draw_frame(0, n=8, p=2, beta=(9,))
    with pytest.raises(DataError, match="at least 5 rows"):
        wmf_fit("y ~ .", data[:4])
    with pytest.warns(DataWarning, match="only 8 rows"):
        assert wmf_fit("y ~ .", data).selected == ["x0"]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_few_events(family):
    data = draw_frame(0, n=200)
    with pytest.raises(DataError, match=r"Only 1 row has.*at least 2"):
        wmf_fit("y ~ .", data.assign(y=(data.index < 1) * 1), family)
    for events in (2, 10):
        with pytest.warns(DataWarning, match=f"Only {events} rows have"):
            assert wmf_fit("y ~ .", data.assign(y=(data.index < events) * 1), family).selected == []


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_perfect_fit_is_found_and_flagged(penalty):
    data = draw_frame(0).assign(y=lambda d: 1 + 2 * d["x0"] - d["x5"])
    with pytest.warns(DataWarning, match="perfectly"):
        result = wmf_fit("y ~ .", data, penalty=penalty, n_boot=30)
    assert result.params.to_dict() == pytest.approx({"Intercept": 1, "x0": 2, "x5": -1})
    assert_finite(result)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", PENALTIES)
def test_separated_classes(penalty):
    data = draw_frame(0).assign(y=lambda d: d["x2"] > 0.2)
    with pytest.warns(WMFWarning) as caught:
        result = wmf_fit("y ~ .", data, "binomial", penalty=penalty, n_boot=50)
    assert result.selected == ["x2"] and [w.category.__name__ for w in caught] == [
        "SeparationWarning"
    ]
    assert_finite(result)


def test_huge_counts_and_an_offset_far_from_zero():
    data = draw_frame(0, n=200)
    data = data.assign(y=np.random.default_rng(0).poisson(1e7 * np.exp(0.5 * data["x1"])), o=-30.0)
    result = wmf_fit("y ~ . + offset(o)", data, "poisson")
    assert result.params.to_dict() == pytest.approx(
        {"Intercept": np.log(1e7) + 30, "x1": 0.5}, abs=1e-3
    )


def test_redundant_columns_are_listed_and_never_selected():
    data = draw_frame(0).assign(one=1.0, x9=lambda d: 2 * d["x0"])
    result = wmf_fit("y ~ .", data)
    assert result.selected == ["x0", "x1", "x3"] and set(result.set_aside) == {"one", "x9"}
    assert any(note.startswith("Set aside") and "x9" in note for note in result.notes)


def test_predictions_keep_the_index_and_need_only_the_selected_columns():
    data = draw_frame(0, "binomial", n=400).assign(y=lambda d: d["y"].map({0: "no", 1: "yes"}))
    result = wmf_fit("y ~ .", data, "binomial")
    new = data[result.selected[::-1]].iloc[:6].set_axis(list("abcdef"))
    new.iloc[1, 0] = np.nan
    mean, linear, labels = (result.predict(new, kind) for kind in ("mean", "linear", "class"))
    assert (
        mean.isna().to_dict() == labels.isna().to_dict() == {name: name == "b" for name in "abcdef"}
    )
    np.testing.assert_allclose(mean.dropna(), result.fittedvalues[[0, 2, 3, 4, 5]])
    np.testing.assert_allclose(np.log(mean / (1 - mean)), linear)
    assert list(labels.dropna()) == list(np.where(mean.dropna() > 0.5, "yes", "no"))


def test_a_fit_leaves_global_state_alone():
    from threadpoolctl import threadpool_info

    def state():
        threads = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return np.random.get_state()[1].tolist(), np.geterr(), list(warnings.filters), threads  # noqa: NPY002

    wmf_fit("y ~ .", draw_frame(0)).summary()  # imports may register filters
    before = state()
    wmf_fit("y ~ .", draw_frame(0), n_jobs=2).summary()
    assert state() == before


@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_whole_terms_that_can_fit_every_resample_perfectly_still_finish():
    data = draw_frame(0, "poisson", n=14).assign(g=list("abcd") * 3 + list("ab"))
    assert_finite(wmf_fit("y ~ bs(x0, df=4) + x1 + g", data, "poisson", unit="term", n_boot=20))


def test_a_response_that_the_offset_explains_is_a_perfect_fit():
    data = draw_frame(0)
    with pytest.warns(DataWarning, match="perfectly"):
        wmf_fit("y ~ x5 + x6", data, offset=data["y"].to_numpy() + 1)


@pytest.mark.parametrize("penalty", ["adaptive_lasso", "adaptive_enet"])
def test_a_dominant_kept_column_hides_nothing(penalty):
    data = draw_frame(0)
    plain, swamped = (
        wmf_fit("y ~ .", data.assign(y=data["y"] + k * data["x7"]), keep="x7", penalty=penalty)
        for k in (0, 1e5)
    )
    assert plain.selected == swamped.selected == ["x0", "x1", "x3", "x7"]
    np.testing.assert_allclose(
        swamped.penalized_params - [0, 0, 0, 0, 1e5], plain.penalized_params, atol=1e-6
    )
    unkept = wmf_fit("y ~ .", data, criterion="bic")
    np.testing.assert_allclose(
        wmf_fit("y ~ .", data, keep="x7", criterion="bic").path.iloc[-1], unkept.path.iloc[-1]
    )


def test_one_wild_value_is_not_separation():
    data = draw_frame(0, "binomial", n=300)
    row = data.index[data["y"] == 1][0]
    without = wmf_fit("y ~ x0 + x1", data.drop(row), "binomial", keep=["x0", "x1"])
    data.loc[row, "x0"] = 1e8  # fitted perfectly, so it carries no information
    with pytest.warns(DataWarning, match="x0 is 100000000 in 1 row"):
        result = wmf_fit("y ~ x0 + x1", data, "binomial", keep=["x0", "x1"])
    np.testing.assert_allclose(result.params, without.params, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_a_split_sets_aside_levels_that_its_estimating_half_lacks():
    data = draw_frame(0).assign(g=list("a" * 56 + "b" * 56 + "cdefghij"))
    result = wmf_fit("y ~ .", data, keep="g", inference="split")
    assert result.set_aside and all(
        "half that estimates" in why for why in result.set_aside.values()
    )
    assert_finite(result)
    assert np.isfinite(result.predict(data)).all()


def test_changing_the_refit_does_not_change_the_result():
    result = wmf_fit("y ~ .", draw_frame(0))
    before = result.summary_frame()
    result.refit.remove_data()
    assert result.summary_frame().equals(before)
