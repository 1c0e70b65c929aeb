"""Exchanges by a resample's exact deviance, and the test that calls for them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, frame_of

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._scoring.exact_exchanges import ExactExchanges
from wmfstats._scoring.refits import refit
from wmfstats._scoring.scorer import as_candidates, as_model

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
NOT_GAUSSIAN = [name for name in FAMILIES if name != "gaussian"]


def markers(family="binomial", n=80, p=200, n_markers=40, shift=3.0):
    """Any of the markers would do, so no resample has a reason to prefer the selected ones."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, p))
    y = np.arange(n) % (2 if family == "binomial" else 3)
    x[:, :n_markers] += shift * y[:, None]
    return frame_of(x, y)


@pytest.fixture
def overstatement(monkeypatch):
    """Return how much higher the quadratic model would put the selected markers' inclusion."""

    def inclusion(data, family, **options):
        result = wmf_fit("y ~ .", data, family, n_boot=60, **options)
        return result.inclusion[[name for name in result.selected if name != "x199"]].mean()

    def measure(data, family="binomial", **options):
        printed = inclusion(data, family, **options)
        monkeypatch.setattr("wmfstats._scoring.search.TOLERATED_ERROR", np.inf)
        return inclusion(data, family, **options) - printed

    return measure


@pytest.mark.parametrize("family", NOT_GAUSSIAN)
def test_no_exchange_is_left_that_would_lower_a_resamples_cost(family):
    """Coordinate descent refits every neighbour, on skewed, tied and interacting columns."""
    formula, frame = draw_any(0, family, n=120, p=5)
    frame = frame.assign(x2=np.exp(2 * frame["x2"]), x3=frame["x3"].round())
    frame["g"] = pd.cut(frame.pop("x4"), [-9, -0.5, 0.5, 9], labels=list("abc"))
    weights = np.linspace(0.5, 1.5, 120)
    result = wmf_fit(f"{formula} + x0:x1", frame, family, weights=weights, n_boot=2)
    evidence = result._fitted.evidence
    problem, quadratic = evidence.problem, evidence.search.exchanges
    lineage = problem.data.columns.lineage
    samples = evidence.scheme("pairs")(range(3))
    found = ExactExchanges.like(quadratic, 4).best_models(problem, samples, 4)
    for b, row_weights in enumerate(samples.weights(problem.data)):
        for size in range(1, 5):
            model = set(found.of_sample(b).of_size(size)[0].tolist())
            outside = set(range(len(lineage))) - model
            others = [(model - {old}) | {new} for old in model for new in outside]
            allowed = [own for own in (model, *others) if set(lineage[list(own)].ravel()) <= own]
            members = [as_candidates(as_model(own)) for own in allowed]
            fits = refit(problem.data, problem.settings, members, samples.only(b))
            eta = problem.data.linear_predictors(fits.solver_columns, fits.coefs, slice(None))
            costs = problem.data.family.deviance(problem.data.y, eta, row_weights)
            costs += [quadratic.prices[own].sum() for own in members]
            assert allowed[0] == model
            assert (costs[0] - costs.min()) * quadratic.deviance_per_loss < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("binomial", {}),
        ("binomial", {"groups": np.arange(80) // 2}),
        ("binomial", {"screen": False}),
        ("binomial", {"keep": "x199"}),
        ("multinomial", {}),
        ("ordinal", {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_markers_that_are_all_alike_do_not_lean_on_the_winner(family, options, overstatement):
    assert overstatement(markers(family), family, **options) > 0.2


@pytest.mark.slow
def test_imputed_markers_do_not_lean_on_the_winner(overstatement):
    data = markers(p=30, n_markers=29)
    data.loc[::9, "x29"] = np.nan
    assert overstatement(data, missing="impute") > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("bootstrap", ["auto", "blocks"])
def test_many_rows_of_markers_have_low_inclusions(bootstrap):
    data = markers(n=2000, p=20, n_markers=20, shift=5.0)
    result = wmf_fit("y ~ .", data, "binomial", bootstrap=bootstrap, n_boot=50)
    assert result.inclusion[result.selected].mean() < 0.6
    assert ("(blocks)" in str(result.summary())) == (bootstrap == "blocks")


@pytest.mark.parametrize("family", FAMILIES)
def test_ordinary_data_keep_the_quadratic_model(family):
    formula, frame = draw_any(0, family)
    assert not wmf_fit(formula, frame, family, n_boot=5)._fitted.choice.is_exact


@pytest.mark.slow
def test_the_sizes_that_cannot_win_are_followed_on_request_and_change_nothing():
    data = markers(p=400)
    result = wmf_fit("y ~ .", data, "binomial", n_boot=60)
    fitted = result._fitted
    assert fitted.choice.is_exact and fitted.choice.limit < 8
    assert result.sizes.index.max() == 8 and len(result.models(8))
    assert result.sizes["safeguard"].idxmax() == len(result.selected)
    for own, extended in zip(
        fitted.frequencies.counts, fitted.with_every_size.frequencies.counts, strict=False
    ):
        np.testing.assert_array_equal(own, extended)
    in_parallel = wmf_fit("y ~ .", data, "binomial", n_boot=60, n_jobs=2)
    for other in (in_parallel, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(other.sizes, result.sizes)


def test_a_note_says_when_exact_exchanges_would_take_too_long(monkeypatch):
    monkeypatch.setattr("wmfstats._scoring.exact_exchanges.LONGEST_RESAMPLE", 0.0)
    data = markers(p=30, n_markers=30)
    rough, exact = (
        wmf_fit("y ~ .", data, "binomial", bootstrap=name, n_boot=20) for name in ("auto", "pairs")
    )
    assert "'incl.' are rough" in " ".join(rough.notes)
    assert "'incl.' are rough" in " ".join(pickle.loads(pickle.dumps(rough)).notes)
    assert "'incl.' are rough" not in " ".join(exact.notes)
    assert exact._fitted.choice.is_exact
