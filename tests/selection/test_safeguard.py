import numpy as np
import pandas as pd
import pytest
import reference
import safeguard_reference
import statsmodels.api as sm
from arrays import draw_any, draw_frame, frame_of

from wmfstats import SeparationWarning, simulate, wmf_fit
from wmfstats._families import FAMILIES as ALL_FAMILIES

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.mark.parametrize("family", FAMILIES)
def test_noise_gives_the_empty_model_and_it_works(family):
    data = draw_frame(1, family, n=200, beta=())
    result = wmf_fit("y ~ .", data, family)
    assert result.selected == [] and list(result.params.index) == ["Intercept"]
    np.testing.assert_allclose(result.predict(data[[]]), data["y"].mean())
    assert "0 of 8 columns" in str(result.summary())
    assert len(result.select("wmf", safeguard=False).selected) > 0


def test_the_full_model_is_within_reach():
    data = draw_frame(0, n=200, p=4, beta=(1, 1, 1, 1))
    assert len(wmf_fit("y ~ .", data).selected) == 4
    assert len(wmf_fit("y ~ .", data, safeguard=False).selected) < 4


def test_one_dominant_predictor_does_not_hide_weak_ones():
    result = wmf_fit("y ~ .", draw_frame(0, n=3000, p=10, beta=(5, 0, 0.1, 0, 0.1)))
    assert result.selected == ["x0", "x2", "x4"]


def correlated_data(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, 7)) + 1.5 * rng.normal(size=(60, 1))
    return x, x[:, :4] @ [1.0, -1.0, 0.5, 0.3] + rng.standard_t(4, 60)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_whole_rule_is_the_plain_reference(seed):
    x, y = correlated_data(seed)
    result = wmf_fit("y ~ .", frame_of(x, y), n_boot=25)
    drawn = result._fitted.evidence.scheme("pairs")(range(25)).counts
    resamples = [(x.repeat(counts, axis=0), y.repeat(counts)) for counts in drawn]
    procedure = reference.Procedure(x, y, "gaussian", "adaptive_lasso", 1.0)

    def path_of(x, y):
        by_size = procedure.by_size(x, y).items()
        return {size: np.flatnonzero(slopes).tolist() for size, (_, slopes) in by_size}

    def named(model):
        return tuple(f"x{j}" for j in sorted(model))

    counts = safeguard_reference.counts_by_size(resamples, path_of)
    for size, counter in enumerate(counts):
        found = result.models(size).query("frequency > 0").set_index("model")["frequency"]
        assert (25 * found).round().to_dict() == {named(m): n for m, n in counter.items()}

    scores = safeguard_reference.log_scores(x, y, counts, path_of)
    best = max(scores, key=scores.get)
    assert tuple(result.selected) == named(best)
    fitted = result._fitted
    compared = fitted.choice.comparison
    found = dict(
        zip(
            map(fitted.model_names, compared.models),
            compared.scores - compared.scores.max(),
            strict=True,
        )
    )
    assert found == pytest.approx({named(m): s - scores[best] for m, s in scores.items()}, abs=1e-5)
    for size, row in result.sizes.iterrows():
        assert row["safeguard"] == max(s for model, s in found.items() if len(model) == size)
        assert row["safeguard"] == found[row["model"]]
    shares = [sum(n for m, n in counts[len(best)].items() if j in m) / 25 for j in range(7)]
    np.testing.assert_allclose(result.inclusion, shares)


@pytest.mark.slow
@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_the_selected_model_is_the_top_row_of_the_score(family):
    for seed in range(3):
        formula, data = draw_any(seed, family, n=150, beta=(0.8, -0.3, 0.2))
        result = wmf_fit(formula, data, family, n_boot=50)
        top = result.sizes.loc[result.sizes["safeguard"].idxmax()]
        assert list(top["model"]) == result.selected
        assert top["model"] in list(result.models()["model"])
        first_row = result.summary().tables[-1].data[1]
        assert first_row[-2:] == ["1.00", "SELECTED"] and float(first_row[1]) == round(top["mf"], 2)


def left_out_by_refitting(data, family, model, units):
    """Return the deviance of each unit's rows under statsmodels' fit to the other rows."""
    x = sm.add_constant(data[model].to_numpy())
    y = data["y"].to_numpy()
    total = 0.0
    for own in (units == unit for unit in np.unique(units)):
        if family == "multinomial":
            codes = pd.factorize(y, sort=True)[0]
            fit = sm.MNLogit(codes[~own], x[~own]).fit(disp=False)
            total -= 2 * np.log(fit.predict(x[own])[np.arange(own.sum()), codes[own]]).sum()
        else:
            glm = sm.families.Binomial() if family == "binomial" else sm.families.Gaussian()
            total += glm.deviance(y[own], sm.GLM(y[~own], x[~own], glm).fit().predict(x[own]))
    return total


@pytest.mark.slow
@pytest.mark.parametrize("group_size", [1, 5])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
def test_one_newton_step_is_nearly_leaving_out(family, group_size):
    formula, data = draw_any(0, family, n=150, p=3, beta=(0.5, -0.4))
    units = np.arange(150) // group_size
    groups = units if group_size > 1 else None
    fitted = wmf_fit(formula, data, family, groups=groups, criterion="bic")._fitted
    scorer = fitted.evidence.scorer
    to_deviance = 150 * fitted.data.scaling.y_scale**2
    (fit,) = scorer.refits([(0, 1, 2)])
    optimism = to_deviance * (scorer.left_out_losses([(0, 1, 2)])[0] - fit.loss)
    exact = left_out_by_refitting(data, family, ["x0", "x1", "x2"], units) - to_deviance * fit.loss
    assert optimism == pytest.approx(exact, rel=0.06)


@pytest.mark.parametrize("n_alone", [1, 2])
@pytest.mark.parametrize("n", [200, 20_000])
@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_rows_that_a_kept_column_separates_count_for_nothing(family, n, n_alone):
    formula, data = draw_any(0, family, n=n, p=3, beta=(1.5, -0.4))
    data.loc[: n_alone - 1, "y"] = 0
    flagged = data.assign(flag=1 * (np.arange(n) < n_alone))

    def optimisms(result):
        scorer = result._fitted.evidence.scorer
        models = [(), (0,), (0, 1), (0, 1, 2)]
        return scorer.left_out_deviances(models) - scorer.fitted_deviances(models)

    with pytest.warns(SeparationWarning):
        beside_flag = wmf_fit(formula, flagged, family, keep="flag", n_boot=2)
    without_rows = wmf_fit(formula, data[n_alone:], family, n_boot=2)
    np.testing.assert_allclose(optimisms(beside_flag), optimisms(without_rows), rtol=0.05)


def test_a_cox_models_optimism_is_about_two_for_each_coefficient():
    formula, data = draw_any(0, "cox", n=1000)
    scorer = wmf_fit(formula, data, "cox", criterion="bic")._fitted.evidence.scorer
    models = [(), (0, 1, 2, 3, 4)]
    optimism = scorer.left_out_deviances(models) - scorer.fitted_deviances(models)
    assert optimism == pytest.approx([0, 10], abs=1.5)


@pytest.mark.slow
def test_one_column_of_noise_is_seldom_selected():
    results = (wmf_fit("y ~ .", draw_frame(seed, p=1, beta=())) for seed in range(100))
    assert sum(bool(result.selected) for result in results) <= 6


def test_the_elastic_net_keeps_near_duplicates_together():
    truth = simulate.scenario(6, 300)
    assert wmf_fit("y ~ .", truth.data, penalty="adaptive_enet").selected == truth.true_model


@pytest.mark.slow
def test_sixty_true_columns_are_found():
    data = draw_frame(0, n=1000, p=120, beta=(0.5,) * 60)
    assert wmf_fit("y ~ .", data, n_boot=100).selected == [f"x{j}" for j in range(60)]


def test_the_sizes_are_extended_when_the_choice_is_near_the_limit(monkeypatch):
    monkeypatch.setattr("wmfstats._scoring.search.ExchangeSearch.likely_size", lambda _: 0)
    result = wmf_fit("y ~ .", draw_frame(0, n=400, p=30, beta=(1.0,) * 10), n_boot=50)
    assert len(result.selected) == 10 and result.sizes.index[-1] >= 13


@pytest.mark.slow
def test_overdispersed_noise_is_not_selected():
    rng = np.random.default_rng(0)
    frames = (
        draw_frame(seed, n=200).assign(y=rng.negative_binomial(1, 0.1, 200)) for seed in range(20)
    )
    assert sum(bool(wmf_fit("y ~ .", data, "poisson", n_boot=100).selected) for data in frames) <= 2


@pytest.mark.slow
def test_cluster_level_noise_is_not_selected_once_the_groups_are_named():
    false_finds = {None: 0, "g": 0}
    for seed in range(20):
        rng, g = np.random.default_rng(seed), np.arange(40).repeat(15)
        data = (
            pd.DataFrame(rng.normal(size=(40, 6))[g])
            .add_prefix("c")
            .assign(x=rng.normal(size=600), g=g)
        )
        data["y"] = 0.8 * data["x"] + rng.normal(size=40)[g] + rng.normal(size=600)
        for groups in false_finds:
            false_finds[groups] += wmf_fit(
                "y ~ . - g", data, groups=groups, n_boot=100
            ).selected != ["x"]
    assert false_finds["g"] <= 2 and false_finds[None] >= 10
