"""The table and the plots show and test the effects of `effects()`, however a model is written."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from wmfstats import OptionError, WMFWarning, wmf_fit
from wmfstats._refit import inference

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")

FIGURES = ["estimate", "ci_lower", "ci_upper", "p_value"]
TESTS = ["joint_p_value", "nonlinearity_p_value"]


def draw(n=180):
    rng = np.random.default_rng(0)
    days = rng.integers(1, 2000, n)
    durations = pd.to_timedelta(days, unit="D")
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "died": rng.integers(0, 2, n),
            "kind": rng.choice(list("uvw"), n),
            "time": rng.uniform(1, 10, n),
            "x": rng.uniform(1, 3, n),
            "z": rng.normal(size=n),
            "g": rng.choice(list("abcd"), n),
            "sex": rng.choice(list("fm"), n),
            "days": 1.0 * days,
            "duration": durations,
            "date": pd.Timestamp("2010-01-01") + durations,
            "zoned": (pd.Timestamp("2010-01-01", tz="UTC") + durations).tz_convert("Asia/Tokyo"),
        }
    )


DATA = draw()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def fit(formula, family="gaussian", data=DATA, **options):
    return wmf_fit(formula, data, family, keep=".", n_boot=10, **options)


def cox(terms, **options):
    return fit(f"Surv(time, died) ~ {terms}", "cox", **options)


def notes(result):
    return " ".join(result.table().attrs["notes"])


def assert_same_table(first, second, columns):
    tables = [own.table(formatted=False, unadjusted=True) for own in (first, second)]
    columns = [*columns, *(f"unadjusted_{name}" for name in columns)]
    assert_allclose(*(own.reindex(columns=columns) for own in tables), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "offset"),
    [
        ("x * sex", "x"),
        ("rcs(x, 3)", "x"),
        ("rcs(log(x), 4)", "log(x)"),
        ("x + I(x^2)", "x^2"),
        ("g", "0.5 * (g == 'b')"),
        ("x * sex", "x * (sex == 'm')"),
    ],
)
def test_an_offset_that_the_terms_can_undo_changes_no_test(terms, offset):
    plain = fit(f"y ~ {terms}")
    moved = fit(f"y ~ {terms} + offset({offset})")
    assert list(moved.table()["p-value"]) == list(plain.table()["p-value"])
    assert any(plain.table()["joint p-value"])


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["rcs(x, 3)", "rcs(x, 4)"])
def test_profile_tests_include_the_offset(terms, monkeypatch):
    def profiled(model, regression, is_near_separation=False):
        return inference.Inference(inference.ProfileTests(model, regression))

    monkeypatch.setattr(inference.Inference, "of", profiled)
    moved = fit(f"died ~ {terms} + offset(x)", "binomial")
    assert "rofile" in notes(moved)
    assert_same_table(moved, fit(f"died ~ {terms}", "binomial"), TESTS)


def test_a_hypothesis_that_the_offset_rules_out_has_no_test():
    result = fit("y ~ rcs(x, 3) + offset(log(x))")
    assert result.table(formatted=False)[TESTS].isna().all(axis=None)
    assert "is tested against" not in notes(result)
    assert "rules out has no test" in notes(result)


def test_a_factor_without_a_term_of_its_own_is_tested_by_its_differences():
    table = fit("y ~ x:g").table(formatted=False)
    full, without = (smf.ols(f"y ~ {terms}", DATA).fit() for terms in ("x:g", "x"))
    first = table[table["term"] == "g"].iloc[0]
    assert first["joint_p_value"] == pytest.approx(full.compare_f_test(without)[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", ["0 + g", "ordered(g, levels=['a', 'b', 'c', 'd'])", "C(g, Sum)", "C(g, Helmert)"]
)
@pytest.mark.parametrize(("response", "family"), [("died", "binomial"), ("kind", "multinomial")])
def test_any_coding_gives_the_ratios_against_the_reference(term, response, family):
    coded, usual = (fit(f"{response} ~ {own} + z", family) for own in (term, "g"))
    assert_same_table(coded, usual, [*FIGURES, "joint_p_value"])
    assert coded.table().equals(usual.table())
    assert notes(coded) == notes(usual)
    drawn, expected = (own.plot("coefficients") for own in (coded, usual))
    assert_allclose(drawn.lines[1].get_xdata(), expected.lines[1].get_xdata(), rtol=1e-4)


def test_a_linear_model_keeps_the_coefficients_of_its_coding():
    result = fit("y ~ C(g, Sum)")
    assert_allclose(result.table(formatted=False)["estimate"], result.params[1:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "name"),
    [("x", "x"), ("rcs(x, 3)", "x"), ("x * sex", "x"), ("rcs(duration, 3)", "duration")],
)
def test_a_variable_of_the_strata_is_shown_within_one(terms, name):
    result = cox(f"{terms} + strata(cut({name}, 3))")
    ax = result.plot("effects").axes[0]
    assert ax.get_xlabel().replace("\n", " ").endswith("(in its largest stratum)")
    places, ratios = ax.lines[0].get_data()
    ends = places[[np.flatnonzero(ratios == 1.0)[0], -1]]
    ends = pd.to_timedelta(ends, unit="D") if name == "duration" else ends
    assert ratios[-1] == pytest.approx(result.effects({name: ends})["estimate"][0])
    if terms != name:
        expected = result.effects(name)[FIGURES]
        assert_allclose(result.table(formatted=False)[FIGURES][: len(expected)], expected)
        assert "largest stratum" in notes(result)


def test_a_variable_that_cannot_be_drawn_gives_a_warning():
    result = cox("rcs(x, 3) + sex + strata(cut(x + z, 3))")
    with pytest.warns(WMFWarning, match="no panel for x. .* different strata"):
        assert result.plot("effects").axes[0].get_xlabel() == "sex"
    assert result.table()["term"][0] == "x (curve, 2 df)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "name"),
    [("rcs({}, 4)", "duration"), ("ns({}, 3) * sex", "date"), ("rcs(x, 3) * rcs({}, 3)", "zoned")],
)
def test_a_curve_of_times_is_that_of_their_days(terms, name):
    of_times, of_days = (fit(f"y ~ {terms.format(own)}") for own in (name, "days"))
    assert_same_table(of_times, of_days, TESTS)
    assert "  nonlinearity test" in list(of_times.table()["term"])
    (ax,) = (ax for ax in of_times.plot("effects").axes if ax.get_xlabel().startswith(name))
    ax.figure.canvas.draw()
    middle = DATA[name].quantile(0.5, "lower")
    expected = of_times.effects({name: (middle, DATA[name].max())})
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(expected["estimate"][0])


def test_the_footnote_names_only_the_tests_that_were_made():
    cyclic = "cc(x, df=3, constraints='center')"  # it cannot be straight
    assert "tested against no effect (overall)." in notes(fit(f"y ~ {cyclic}"))
    assert "(nonlinearity), where its terms allow." in notes(fit(f"y ~ {cyclic} + rcs(z, 3)"))


def test_a_test_of_all_the_classes_is_drawn_once():
    result = fit("kind ~ sex * x", "multinomial")
    ax = result.plot("coefficients")
    p_value = result.table().set_index("term")["joint p-value"]["sex × x (interaction)"].iloc[0]
    assert [text.get_text() for text in ax.texts] == [f"interaction; joint p-value {p_value}"]
    assert ax.get_yticklabels()[-1].get_text() == "all classes: sex × x"


@pytest.mark.parametrize("groups", ["id", None])
def test_a_refused_average_names_only_what_changes(groups):
    data = DATA.assign(id=DATA.index)
    early = data.assign(start=0.0, time=data["time"].clip(upper=5))
    late = data.assign(start=5.0, period=2)[data["time"] > 5]
    early.loc[late.index, "died"] = 0
    rows = pd.concat([early.assign(period=1), late], ignore_index=True)
    result = fit("Surv(start, time, died) ~ x + sex * C(period)", "cox", rows, groups=groups)
    with pytest.raises(OptionError, match=r"^C\(period\) changes") as refusal:
        result.plot("survival")
    assert ("groups=" in str(refusal.value)) == (groups is None)
