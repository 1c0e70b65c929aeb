"""What a user sees of the probabilities: the frames, the criterion and the note."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, draw_frame, frame_of

import wmfstats
from wmfstats import OptionError, ResamplingWarning, wmf_fit

SAVED = Path(__file__).parents[1] / "reference"


def doubts(result):
    return " ".join(note for note in result.notes if "In doubt" in note)


@pytest.fixture(scope="module")
def twins():
    """x0 and x1 are near copies with one effect between them; x2 has a clear one of its own."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 8))
    shared = x[:, 0].copy()
    x[:, :2] = shared[:, None] + 0.03 * rng.normal(size=(300, 2))
    return frame_of(x, 1 * (1.5 * shared + 1.5 * x[:, 2] + rng.logistic(size=300) > 0))


@pytest.fixture(scope="module")
def result(twins):
    return wmf_fit("y ~ .", twins, "binomial", n_boot=100)


def test_the_frame_lists_every_candidate_from_the_most_probable(result):
    frame = result.posterior()
    assert list(frame) == ["probability", "q_value", "selected"] and len(frame) == 8
    assert frame["probability"].is_monotonic_decreasing and frame.index[0] == "x2"
    np.testing.assert_allclose(frame["q_value"], (1 - frame["probability"]).expanding().mean())
    assert sorted(frame.index[frame["selected"]]) == result.selected


def test_near_copies_share_one_set(result, twins):
    sets = result.credible_sets()
    assert sorted(sets.index) == result.selected and sets["is_credible"].all()
    assert sets["members"]["x2"] == ("x2",)
    pair = sets.iloc[1]
    assert set(pair["members"]) == {"x0", "x1"} and pair["members"][0] == pair.name
    assert pair["probability"] < 0.8 and pair["set_probability"] > 0.99
    assert pair["purity"] == pytest.approx(twins["x0"].corr(twins["x1"]))
    assert f">0.99 if {pair['members'][1]} may stand in" in doubts(result)
    assert "no effect at all" not in doubts(result)
    assert result.credible_sets(0.2)["members"].map(len).max() == 1


def test_the_elastic_nets_near_copies_are_one_finding(twins):
    net = wmf_fit("y ~ .", twins, "binomial", penalty="adaptive_enet", l2=0.1, n_boot=50)
    assert net.selected == ["x0", "x1", "x2"]
    assert sorted(map(sorted, net.credible_sets()["members"])) == [["x0", "x1"], ["x2"]]


def test_a_weak_term_may_have_no_effect_at_all():
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(400, 9)))[0] * 20
    weak = wmf_fit("y ~ .", frame_of(x[:, :8], x[:, 0] + 0.16 * x[:, 1] + x[:, 8]))
    assert weak.selected == ["x0", "x1"]
    assert weak.credible_sets()["is_credible"].tolist() == [True, False]
    assert "for x1, so it may have no effect at all." in doubts(weak)


def test_a_correlated_column_with_an_effect_of_its_own_is_no_stand_in():
    """x0 and x1 share a strong effect. x2 is unsure, correlates with both, and is more probable."""
    rng = np.random.default_rng(0)
    z = np.linalg.qr(rng.normal(size=(400, 9)))[0] * 20
    x = z[:, :8].copy()
    x[:, 1] = z[:, 0] + 0.01 * z[:, 1]
    x[:, 2] = 0.7 * (z[:, 0] + z[:, 2])
    sets = wmf_fit("y ~ .", frame_of(x, z[:, 0] + 0.16 * z[:, 2] + z[:, 8])).credible_sets()
    assert list(map(set, sets["members"])) == [{"x2"}, {"x0", "x1"}]
    assert sets["is_credible"].tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_column_that_matters_only_beside_its_near_copy_is_probable_in_wide_data(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 300))
    eta = 2 * x[:, 0] + 2 * x[:, 1]
    x[:, 1] = x[:, 0] + 0.05 * x[:, 1]
    y = eta + rng.logistic(size=150)
    result = wmf_fit("y ~ .", frame_of(x, y if family == "gaussian" else y > 0), family, n_boot=20)
    assert result.posterior()["probability"][["x0", "x1"]].min() > 0.99
    assert result.inclusion[["x0", "x1"]].min() > 0.5


def test_plain_noise_is_not_in_doubt_even_when_all_else_matters():
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(500, 7)))[0] * np.sqrt(500)
    dense = wmf_fit("y ~ .", frame_of(x[:, :6], x[:, :5].sum(axis=1) + 0.06 * x[:, 5] + x[:, 6]))
    assert dense.posterior()["probability"]["x5"] > 0.5 and not doubts(dense)


def test_the_seed_alone_decides_and_a_saved_result_gives_the_same(result, twins):
    others = [
        pickle.loads(pickle.dumps(result)),
        wmf_fit("y ~ .", twins, "binomial", n_boot=100, n_jobs=2),
        wmf_fit("y ~ .", twins, "binomial", n_boot=100, criterion="bic"),
    ]
    for other in others:
        assert other.posterior()["probability"].equals(result.posterior()["probability"])
    reseeded = wmf_fit("y ~ .", twins, "binomial", n_boot=20, random_state=1).posterior()
    assert 0 < (reseeded["probability"] - result.posterior()["probability"]).abs().max() < 0.1


def test_the_fit_itself_does_not_sample(monkeypatch):
    monkeypatch.setattr("wmfstats._posterior.posterior._Sampler", lambda *_: pytest.fail("sampled"))
    assert "x0" in repr(wmf_fit("y ~ .", draw_frame(0), n_boot=10))


@pytest.mark.parametrize("q", [0.01, 0.1, 0.3])
def test_the_criterion_takes_the_most_candidates_within_the_rate(result, q, tmp_path, monkeypatch):
    chosen = result.select("fdr", q=q)
    false = 1 - chosen.posterior()["probability"]
    size = len(chosen.selected)
    assert sorted(false.index[:size]) == chosen.selected
    assert false[:size].mean() <= q < false[: size + 1].mean()
    assert f"FDR, q={q}" in str(chosen.summary())
    chosen.save(tmp_path / "chosen.wmf")
    monkeypatch.setattr("wmfstats._posterior.posterior._Sampler", lambda *_: pytest.fail("sampled"))
    again = wmfstats.load(tmp_path / "chosen.wmf")
    assert str(again.summary()) == str(chosen.summary())
    assert again.credible_sets().equals(chosen.credible_sets())


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
@pytest.mark.parametrize(
    "options",
    [
        {"groups": np.arange(300) // 3},
        {"weights": np.linspace(0.5, 1.5, 300)},
        {"missing": "impute"},
        {"exposure": "x5"},
        {"keep": "x5", "inference": "split"},
        {"unit": "term", "penalty": "adaptive_enet"},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_criterion_gives_a_whole_result_under_other_options(family, options):
    formula, frame = draw_any(0, family)
    if "missing" in options:
        frame.loc[::7, "x3"] = np.nan
    chosen = wmf_fit(formula, frame, family, criterion="fdr", **options)
    assert {"x0", "x1"} <= set(chosen.selected) and len(chosen.table())
    assert chosen.summary_frame()["probability"].max() > 0.99
    assert max(map(len, str(chosen.summary()).splitlines())) <= 80
    assert "x5" not in chosen.posterior().index or not {"keep", "exposure"} & set(options)
    if family == "binomial" and "missing" not in options:
        assert len(chosen.validate(cv=3, models="selected").metrics)


def test_an_interaction_is_never_discovered_without_its_parents():
    data = draw_frame(0, n=300, p=4, beta=(0.0,))
    data["y"] += 0.5 * data["x0"] * data["x1"]
    chosen = wmf_fit("y ~ .^2", data, criterion="fdr")
    assert {"x0", "x1", "x0:x1"} <= set(chosen.selected)


def test_the_criterion_keeps_to_max_size():
    assert wmf_fit("y ~ .", draw_frame(0), criterion="fdr", max_size=2).selected == ["x0", "x1"]


def test_noise_at_the_level_of_the_groups_is_not_discovered():
    rng, n_false = np.random.default_rng(0), 0
    groups = np.arange(600) // 15
    for _ in range(10):
        x = rng.normal(size=(40, 8))[groups]
        data = frame_of(x, rng.normal(size=40)[groups] + rng.normal(size=600))
        n_false += bool(wmf_fit("y ~ .", data, criterion="fdr", groups=groups).selected)
    assert n_false <= 1


def test_nothing_to_select_and_nothing_selected_give_empty_frames(twins):
    kept = wmf_fit("y ~ x0 + x2", twins, "binomial", keep=".")
    assert kept.posterior().empty and kept.credible_sets().empty
    assert kept.select("fdr").selected == ["x0", "x2"]
    nothing = wmf_fit("y ~ x5 + x6", twins, "binomial", criterion="fdr")
    assert list(nothing.credible_sets())[1:3] == ["members", "set_probability"]
    assert nothing.credible_sets().empty and "Weak effects may still exist" in nothing.notes[0]


def test_chains_that_disagree_give_a_warning_and_a_note(twins, monkeypatch):
    monkeypatch.setattr("wmfstats._posterior.posterior.TOLERATED_ERROR", 1e-3)
    unsettled = wmf_fit("y ~ .", twins, "binomial", n_boot=20)
    for call in (unsettled.posterior, unsettled.credible_sets, lambda: unsettled.select("fdr")):
        with pytest.warns(ResamplingWarning, match="chains disagree"):
            call()
    assert "chains disagree" in " ".join(unsettled.notes)


def test_what_cannot_be_answered_is_refused(result, twins):
    fused = wmf_fit("y ~ .", twins, penalty="fused", n_boot=10)
    refusals = [
        (fused.posterior, "made of runs"),
        (fused.credible_sets, "made of runs"),
        (lambda: fused.select("fdr"), "not for runs"),
        (lambda: result.credible_sets(95), "between 0 and 1"),
        (lambda: result.select("fdr", q=0), "between 0 and 1"),
        (lambda: result.select("bic", q=0.2), r"select\('fdr', q=0.2\)"),
        (lambda: wmf_fit("y ~ .", twins, criterion="fdr", q=0.2), r"select\('fdr', q=0.2\)"),
    ]
    for call, words in refusals:
        with pytest.raises(OptionError, match=words):
            call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize(
    "name", sorted(path.stem for path in SAVED.glob("format*.wmf") if "fused" not in path.stem)
)
def test_results_of_every_format_have_probabilities(name):
    loaded = wmfstats.load(SAVED / f"{name}.wmf")
    frame = loaded.posterior()
    assert frame["probability"].between(0, 1).all() and len(frame)
    assert (
        pd.Index(frame.index[frame["selected"]]).isin(loaded.credible_sets()["members"].sum()).all()
    )


def test_the_note_says_when_a_stand_in_is_itself_selected():
    rng = np.random.default_rng(0)
    cause = rng.normal(size=100)
    data = pd.DataFrame(cause[:, None] + 0.02 * rng.normal(size=(100, 2)), columns=["a", "b"])
    data = data.join(pd.DataFrame(rng.normal(size=(100, 8))).add_prefix("x"))
    result = wmf_fit("y ~ .", data.assign(y=cause + rng.normal(size=100))).select(size=10)
    assert any(f"if the selected {name} may" in " ".join(result.notes) for name in "ab")


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")
def test_a_small_overdispersed_table_warns_that_its_probabilities_are_too_high():
    """Doll and Hill's doctors: smoking has a probability of 0.99, and a quasi-Poisson p of 0.12."""
    data = pd.DataFrame({"age": list("abcde") * 2, "smokes": [1] * 5 + [0] * 5})
    data["deaths"] = [32, 104, 206, 186, 102, 2, 12, 28, 28, 31]
    data["years"] = [52407, 43248, 28612, 12663, 5317, 18790, 10673, 5710, 2585, 1462]
    result = wmf_fit("deaths ~ smokes + C(age) + offset(log(years))", data, "poisson")
    with pytest.warns(ResamplingWarning, match="coefficients on 10 rows"):
        result.posterior()
    assert "can be too high" in " ".join(result.notes)
