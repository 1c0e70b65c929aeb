"""The text is enough to reproduce predictions. A small reader evaluates it as a person would."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from running import fit

import wmfstats

pytestmark = pytest.mark.slow
SPELLINGS = {"−": "-", "×": "*", "^": "**", "≤": "<=", "≥": ">=", "≠": "!=", " = ": " == "}
SPELLINGS |= {"[": "(", "]": ")", "is one of": "in", "is none of": "not in", "\n": " "}


def evaluate(text, names):
    for ours, python in SPELLINGS.items():
        text = text.replace(ours, python)
    return eval(text.strip(), {**vars(math), "max": max, **names})


def read(text, row, name="η"):
    """Return a linear predictor's value for a row."""
    blocks = [block.partition(" =")[::2] for block in text.split("\n\n")]
    blocks = dict(blocks)

    def curve(body):
        parts = re.split(r"\n  if (.*):", body)
        pieces = list(zip(parts[1::2], parts[2::2], strict=True)) or [("True", body)]
        return lambda u: next(evaluate(f, {"u": u}) for on, f in pieces if evaluate(on, {"u": u}))

    curves = {key[:-3]: curve(body) for key, body in blocks.items() if key.endswith("(u)")}
    return evaluate(blocks[name], row | curves)


def read_all(text, data, name="η"):
    return np.array([read(text, row, name) for row in data.to_dict("records")])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    n = 240
    frame = pd.DataFrame({"x": rng.normal(size=n), "p": rng.lognormal(size=n)})
    frame["year"] = rng.integers(2000, 2020, n)
    frame["g"] = rng.choice(["a", "b", "c"], n)
    frame["y"] = frame.x + np.log(frame.p) + rng.logistic(size=n)
    frame["time"] = 100 * rng.exponential(np.exp(-frame.x / 2))
    frame["died"] = rng.random(n) < 0.8
    frame["grade"] = np.digitize(frame.y, [-1, 0, 1])
    return frame


@pytest.mark.parametrize(
    "terms",
    [
        "year + I(year**2) + x:g",
        "rcs(log(p), 4) * g + bs(year, df=5) + poly(x, 3)",
        "te(cr(x, 3), cc(year, 3), constraints='center') + ns(p, 2)",
        "scale(year):center(p) + cut(x, 3) + C(g, Sum) + I(x - (p - 1) / (2 * p)) + I((-x)**2)",
        "I(((x > 0) | (p > 2)) & (g != 'a')) + I(-(x + p) * x) + pmax(year - 2010, 0)",
        "bs(year, knots=c(2010, 2019), degree=2)",
    ],
)
def test_a_reader_gets_the_probabilities(data, terms):
    result = fit(f"I(y > 0) ~ {terms}", data, "binomial")
    text = result.equation()
    assert "probability = 1 / (1 + exp(−η))" in text
    rows = data.iloc[[*range(20), data.year.idxmax(), data.year.idxmin()]]
    np.testing.assert_allclose(read_all(text, rows), result.predict(rows, "linear"), atol=5e-4)


def test_thresholds(data):
    result = fit("grade ~ x + g", data, "ordinal")
    text = result.equation()
    assert "class k or a lower one = 1 / (1 + exp(η − θ(k)))" in text
    cuts = np.array([evaluate(own, {}) for own in re.findall(r"θ\(\d\) = (.*)", text)])
    so_far = 1 / (1 + np.exp(read_all(text, data[:9])[:, None] - cuts))
    np.testing.assert_allclose(so_far, result.predict(data[:9]).cumsum(axis=1).iloc[:, :3], 1e-4)


def test_classes(data):
    result = fit("g ~ ns(x, 2) + p", data, "multinomial")
    text = result.equation()
    assert "η(a) = 0" in text
    odds = np.exp([np.zeros(9), *(read_all(text, data[:9], f"η({k})") for k in "bc")]).T
    np.testing.assert_allclose(odds / odds.sum(axis=1)[:, None], result.predict(data[:9]), 1e-4)


def test_survival_by_stratum_gives_no_time_away(data):
    data = data.assign(g=data.g.mask(data.index < 3, "tiny"))
    formula = "Surv(time, died) ~ x + year + strata(g) + offset(log(p))"
    result = wmfstats.wmf_fit(formula, data, "cox", keep="x + year", criterion="bic")
    text = result.equation()
    tables = dict(re.findall(r"Baseline for strata\(g\) = (\w+)\n.*\n((?:  .*\n)+)", text))
    assert list(tables) == ["a", "b", "c"]
    assert "fewer than 5 events" in text
    for stratum, table in tables.items():
        times, survival, hazard = np.loadtxt(table.splitlines()).T
        assert 3 <= times.size <= 10 and (times % 10 == 0).all()
        rows = data[data.g == stratum][:5]
        risks = np.exp(read_all(text, rows))[:, None]
        expected = result.predict(rows, "survival", times=times)
        np.testing.assert_allclose(survival**risks, expected, atol=1e-3)
        np.testing.assert_allclose(np.exp(-hazard * risks), expected, atol=1e-3)
    average = {"x": data.x.mean(), "year": data.year.mean(), "p": 1.0}
    assert read(text, average) == pytest.approx(0.0, abs=1e-3)


def test_a_baseline_on_a_calendar_scale_or_with_few_events(data):
    result = fit("Surv(2000 + time / 20, died) ~ x", data, "cox")
    times = re.findall(r"^  (\d+) ", result.equation(), re.M)
    assert len(times) >= 4 and all(2000 < int(time) < 2030 for time in times)
    few = fit("Surv(time, died) ~ x", data.assign(died=data.index < 4), "cox").equation()
    assert "Baseline" not in few and "fewer than 5 events" in few


def test_a_run_of_the_fused_lasso_has_one_coefficient():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, 50))).add_prefix("v")
    data["y"] = data.iloc[:, 5:35].sum(axis=1) + rng.normal(size=80)
    result = wmfstats.wmf_fit("y ~ .", data, penalty="fused", n_boot=20)
    text = result.equation()
    assert text.count("×") == len(set(result.params[1:])) < 5
    assert max(map(len, text.splitlines())) <= 100
    np.testing.assert_allclose(read_all(text, data[:5]), result.predict(data[:5]), atol=1e-3)


def test_it_lists_the_levels_that_it_knows(data):
    text = fit("y ~ g", data.assign(g=data.g.replace("c", 'say "c"\nagain'))).equation()
    assert 'g is one of {"a", "b", "say \\"c\\"\\nagain"}' in text


def test_survival_among_competing_events_has_its_caution(data):
    data = data.assign(status=np.arange(len(data)) % 3)
    for event, is_cautioned in [("status == 2", True), ("died", False)]:
        text = fit(f"Surv(time, {event}) ~ x", data, "cox").equation()
        assert ("overstates the risk" in " ".join(text.split())) == is_cautioned
