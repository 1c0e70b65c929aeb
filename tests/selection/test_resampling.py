import numpy as np
import pytest
from arrays import draw, draw_frame
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, TimeSeriesSplit

from wmfstats import OptionError, ResamplingWarning, wmf_fit
from wmfstats._design.arrays import design_from_arrays
from wmfstats._families import FAMILIES
from wmfstats._kernels.knots import NOT_CONVERGED
from wmfstats._paths.problem import PenalizedProblem
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.folds import make_folds
from wmfstats._resampling.schemes import SCHEMES, Pairs


def pairs(y, groups=None, family="binomial"):
    return Pairs(y, find_clusters(FAMILIES[family], y, groups), seed=0)


def test_a_resample_is_the_same_in_any_batch():
    scheme = pairs(np.zeros(30), family="gaussian")
    counts = scheme(range(2000)).counts
    assert np.array_equal(counts[7:12], scheme(range(7, 12)).counts)
    assert np.all(counts.sum(axis=1) == 30)
    assert np.mean(counts == 0) == pytest.approx((29 / 30) ** 30, abs=0.005)


@pytest.mark.parametrize("groups", [None, np.arange(60) // 3])
@pytest.mark.parametrize("events", [2, 3, 58])
def test_rare_outcomes_are_in_every_resample_and_training_fold(events, groups):
    y = np.isin(np.arange(60), np.arange(events) * 7 % 60).astype(float)
    design = design_from_arrays(
        draw(0, n=60)[0], y, names="abcdefgh", family="binomial", groups=groups
    )
    for counts in (
        pairs(y, groups)(range(500)).counts,
        *(make_folds(design, FAMILIES["binomial"], 10, s).train for s in range(20)),
    ):
        assert np.all(counts @ y > 0) and np.all(counts @ (1 - y) > 0)
        if groups is not None:
            assert np.array_equal(counts[:, ::3].repeat(3, axis=1), counts)


def test_folds_are_stratified_and_test_each_row_once():
    x, y = draw(0, "binomial", n=203)
    folds = make_folds(
        design_from_arrays(x, y, names="abcdefgh", family="binomial"), FAMILIES["binomial"], 10, 0
    )
    assert np.all(folds.test.sum(axis=0) == 1)
    assert np.ptp(folds.test @ y) <= 1 and np.ptp(folds.test.sum(axis=1)) <= 1


@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(3)])
def test_a_splitter_defines_the_folds(splitter):
    data = draw_frame(0)
    y = data["y"].to_numpy()
    errors = np.concatenate([y[test] - y[train].mean() for train, test in splitter.split(y)])
    result = wmf_fit("y ~ .", data, cv=splitter, n_boot=20)
    assert result.sizes["cv_error"][0] == pytest.approx(np.mean(errors**2))


def test_a_splitter_must_fit_the_groups_and_the_rows():
    data, groups = draw_frame(0), np.arange(120) % 20
    assert wmf_fit("y ~ .", data, cv=GroupKFold(4), groups=groups).selected == ["x0", "x1", "x3"]
    with pytest.raises(OptionError, match="both sides"):
        wmf_fit("y ~ .", data, cv=KFold(4), groups=groups)
    for n in (100, 130):
        with pytest.raises(OptionError, match="120"):
            wmf_fit("y ~ .", data, cv=PredefinedSplit(np.arange(n) % 4))


def test_trouble_in_resamples_is_counted_and_reported_once(monkeypatch):
    real = PenalizedProblem.by_size

    def failing(*arguments, **options):
        paths = real(*arguments, **options)
        if options.get("models_only"):  # the resamples, and not the folds
            paths.status[:] = NOT_CONVERGED
        return paths

    monkeypatch.setattr(PenalizedProblem, "by_size", failing)
    with pytest.warns(ResamplingWarning, match="stopped early on 500 paths") as caught:
        result = wmf_fit("y ~ .", draw_frame(0), n_boot=500)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "500 paths" in " ".join(result.notes)


def test_short_paths_count_against_the_frequency_and_are_reported():
    data = draw_frame(0, p=1, beta=(2,)).assign(rare=np.arange(120) < 2)
    data["y"] += 30 * data["rare"]
    with pytest.warns((ResamplingWarning, UserWarning)) as caught:
        result = wmf_fit("y ~ .", data, n_boot=500)
    short = round(500 * (1 - result.sizes["mf"][2]))
    assert short == pytest.approx(500 * np.exp(-2), rel=0.3)
    assert any(
        f"{short} of 500 resamples" in str(w.message)
        for w in caught
        if w.category is ResamplingWarning
    )


def test_single_precision_counts_the_same_models_and_is_used_only_where_safe(monkeypatch):
    def is_single(data):
        evidence = wmf_fit("y ~ .", data, criterion="bic")._fitted.evidence
        clusters = find_clusters(FAMILIES["gaussian"], evidence.problem.data.y, None)
        return SCHEMES["pairs"](evidence.problem, clusters, 0).single_precision

    data = draw_frame(0, n=5000, p=50)
    assert is_single(data)
    assert not is_single(data.assign(x9=data.index < 8))
    assert not is_single(data.assign(x9=data["x8"] + 1e-3 * data["x9"]))
    assert not is_single(data.assign(y=data["x0"] + 1e-3 * data["y"]))
    single = wmf_fit("y ~ .", data, n_boot=100)
    monkeypatch.setattr("wmfstats._resampling.schemes.LARGE_GRAM", np.inf)
    assert wmf_fit("y ~ .", data, n_boot=100).sizes.equals(single.sizes)
