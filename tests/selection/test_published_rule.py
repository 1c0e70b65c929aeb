import numpy as np
import pytest
import reference
from arrays import draw, draw_frame, frame_of

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._resampling.clusters import find_clusters
from wmfstats._resampling.frequencies import tally
from wmfstats._resampling.schemes import SCHEMES


def resamples_of(result, x, y):
    evidence, options = result._fitted.evidence, result._fitted.options
    standardized, clusters = (
        evidence.problem.data,
        find_clusters(FAMILIES[options.family], y, None),
    )
    samples = SCHEMES[options.bootstrap](evidence.problem, clusters, 0)(range(options.n_boot))
    if options.bootstrap == "residual":
        return [
            (x, standardized.scaling.y_centre + standardized.scaling.y_scale * drawn)
            for drawn in samples.y
        ]
    return [(x.repeat(counts, axis=0), y.repeat(counts)) for counts in samples.counts]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "penalty", "bootstrap", "settings"),
    [
        ("gaussian", "adaptive_lasso", "pairs", {}),
        ("gaussian", "adaptive_lasso", "residual", {"gamma": 0.5, "c": 2.0}),
        ("gaussian", "adaptive_enet", "pairs", {}),
        ("gaussian", "adaptive_enet", "residual", {}),
        ("binomial", "adaptive_lasso", "pairs", {}),
        ("poisson", "adaptive_lasso", "pairs", {}),
    ],
)
def test_matches_a_plain_reference_on_the_same_resamples(family, penalty, bootstrap, settings):
    x, y = draw(5, family, n=90, p=6, beta=(1.0, -0.7, 0.0, 0.3))
    if penalty == "adaptive_enet":
        x[:, 5] = x[:, 0] + 0.1 * x[:, 5]
    n_boot = 60 if family == "gaussian" else 20
    result = wmf_fit(
        "y ~ .",
        frame_of(x, y),
        family,
        penalty=penalty,
        bootstrap=bootstrap,
        n_boot=n_boot,
        cv=5,
        safeguard=False,
        **settings,
    )
    folds = result._fitted.evidence.folds.test
    counts, errors, wmf, by_wmf, by_mf = reference.run(
        x, y, resamples_of(result, x, y), folds, family, penalty, **settings
    )

    for size, counter in enumerate(counts):
        found = result.models(size)
        assert (
            dict(zip(found["model"], (found["frequency"] * n_boot).round(), strict=True)) == counter
        )
    tolerance = 1e-7 if family == "gaussian" else 1e-4
    np.testing.assert_allclose(result.sizes["cv_error"], errors, rtol=tolerance)
    np.testing.assert_allclose(result.sizes["wmf"], wmf, rtol=tolerance)
    for chosen, size in ((result, by_wmf), (result.select("mf"), by_mf)):
        assert len(chosen.selected) == size
        assert counts[size][tuple(chosen.selected)] == max(counts[size].values())


def test_a_tie_between_sizes_goes_to_the_larger():
    data = draw_frame(0, n=400, p=4, beta=(9.0, 3.0, 1.0))
    result = wmf_fit("y ~ .", data, criterion="mf", n_boot=50)
    assert list(result.sizes["mf"]) == [1, 1, 1, 1, 1]
    assert result.selected == ["x0", "x1", "x2"]  # the full model is out of the rule's reach


def test_a_tie_between_models_goes_to_the_more_often_included_units():
    models, counts = tally(np.array([[0, 1], [0, 1], [2, 3], [2, 3], [3, 4]]))
    assert models.tolist() == [[2, 3], [0, 1], [3, 4]] and counts.tolist() == [2, 2, 1]


def test_the_published_rule_follows_every_size_when_asked_for():
    data = draw_frame(0, n=150, p=30)
    assert wmf_fit("y ~ .", data, safeguard=False, n_boot=20).sizes.index[-1] == 30
    assert wmf_fit("y ~ .", data, n_boot=20).sizes.index[-1] < 30


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["wmf", "mf"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_dropping_sizes_that_cannot_win_changes_nothing(family, criterion, monkeypatch):
    options = {"criterion": criterion, "safeguard": False, "n_boot": 150}
    frames = [draw_frame(seed, family, n=150, p=16) for seed in range(3)]
    pruned = [wmf_fit("y ~ .", data, family, **options) for data in frames]
    assert any(result._fitted.choice.is_pruned for result in pruned)
    monkeypatch.setattr("wmfstats._choice.pruning.LEAST_MARGIN", 99)
    for data, result in zip(frames, pruned, strict=True):
        whole = wmf_fit("y ~ .", data, family, **options)
        assert result.selected == whole.selected and result.inclusion.equals(whole.inclusion)
        assert result.sizes.equals(whole.sizes) and result.models(14).equals(whole.models(14))


def test_pruning_stores_no_table_of_only_some_of_the_resamples():
    result = wmf_fit("y ~ .", draw_frame(0, n=150, p=30), safeguard=False, n_boot=200)
    plans = [job.detail for job in result._fitted.study.work if job.kind == "frequencies"]
    assert result._fitted.choice.is_pruned and {plan.n_boot for plan in plans} == {200}
