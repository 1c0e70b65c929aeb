"""The Python and the SQL give what `predict` does, and no number where it has none."""

import ast
import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from running import ENGINES, assert_agree, fit, in_python, in_sqlite

import wmfstats
from wmfstats import FormulaError, OptionError
from wmfstats._design import Encoder
from wmfstats._equation.python import as_python
from wmfstats._equation.sql import as_sql
from wmfstats._equation.tree import MeanEquation, node

pytestmark = pytest.mark.slow
SAVED = Path(__file__).parents[1] / "reference"
GRADES = ["low", "mid", "high"]


def frame(n=200):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(-2, 2, n),
            "p": rng.lognormal(size=n),
            "k": rng.integers(1, 5, n),
            "m": rng.integers(1, 60, n),
            "tied": rng.integers(0, 30, n).clip(8, 20),
            "flag": rng.random(n) < 0.4,
            "g": rng.choice(["a", "male", "Female", "École"], n),
            "grade": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "dose": rng.choice([0.1, 0.5, 2.0], n),
            "gappy": np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
            "box": np.where(rng.random(n) < 0.5, "ticked", None),
        }
    )
    return data.assign(y=np.sin(2 * data.x) + data.z * data.flag + rng.normal(size=n))


DATA = frame()
STRANGE = {
    "x": [None, -40.0, 0.0, 1.0, 25.0],
    "z": [None, -7.5, 0.0, 9.25],
    "p": [None, -1.0, 1e-3, 900.0],
    "k": [None, 7],
    "m": [None, 10, 30, -3, 500],
    "flag": [None],
    "g": [None, "new", "", " a\t", "A", "MALE", "mALe", "feMALE", "ÉCOLE", "E\u0301cole"],
    "grade": [None, "new", "HIGH"],
    "dose": [None, 0.3, float(np.float32(0.1))],
}


def new_rows():
    """Return fitted rows, the extremes among them, and rows with one strange value each."""
    extremes = [*DATA[["x", "z", "p"]].idxmin(), *DATA[["x", "z", "p"]].idxmax()]
    rows = DATA.iloc[[*range(25), *extremes]].to_dict("records")
    for name, values in STRANGE.items():
        rows += [rows[k] | {name: value} for value in values for k in range(2)]
    return pd.DataFrame(rows)


NEW = new_rows()
FORMULAS = [
    "x + g + flag + grade + C(k) + factor(dose)",
    "0 + g + x:g + flag:grade",
    "C(g, Sum) * x + C(grade, Poly) + C(k, Helmert) + relevel(factor(dose), 0.5)",
    "C(g, Treatment('male')) + ordered(k)",
    "factor(grade, c('low', 'mid', 'high'), c('a', 'b', 'b'))",
    "factor(k, levels=c(4, 3, 2, 1), labels=c('w', 'x', 'y', 'z')) + C(x > 0) + C(flag)",
    "log(p) + sqrt(p) + exp(z) + np.log1p(p) + log(p + 1, base=2):x + np.abs(x) + expm1(x / 9)",
    "log2(p) + log10(m + 5) + sin(x) + cos(z) + tan(z / 9) + floor(x) + ceiling(z) + abs(z)",
    "scale(x) + center(z) + standardize(log(p)) + I(m - m.mean()) + I((p - mean(p)) / sd(p))",
    "poly(x, 4) + poly(z, 3, raw=True) + poly(log(p), 2):flag + poly(m, 1)",
    "I(m / k) + I(m // 7) + I(m % 7) + I(x^2) + I(p**-0.5) + I(2**z) + I(-x * (z - p)) + I(p**z)",
    "I(x > 0) + I((z <= 0) & (x != 1)) + I((p > 1) | (m == 10)) + I(~flag) + I((x > 1) + (z > 1))",
    "I((z > 0) | flag) + I(~flag & (p > 1))",
    "I(flag & (x > 0)) + I(flag * z) + I(k.isin([1, 2])) + I(m.between(10, 30))",
    "I(g == 'a') + I('male' != g):x + g.isin(['a', 'École']):z",
    "I(grade > 'low') + I(grade == 'mid'):x + grade.isin(['high']):z",
    "ifelse(x > 0, z, p) + np.where(p > 1, log(p - 1), 0) + ifelse(flag, 1, ifelse(z > 0, x, 3))",
    "ifelse(x > 0, 'up', ifelse(z > 0, 'left', 'right')) + C(ifelse(g == 'a', 'male', g))",
    "pmin(x, z, 1) + pmax(m - 30, 0) + np.maximum(x, p) + z.clip(upper=1) + np.clip(x, -1, 1)",
    "np.square(x) + np.power(p, 1.5) + np.logical_or(x > 0, z > 0) + I((m > 9).astype(int))",
    "gappy.fillna(0) + gappy.isna() + box.notna() + I((gappy > 0) * gappy.notna() * x)",
    "box.fillna('no') + g.fillna('a')",
    "cut(x, c(-Inf, 0, 1, Inf)) + cut(m, c(1, 10, 30, 59), right=FALSE, include.lowest=TRUE)",
    "cut(log(p), 3) + cut(z, c(-2, 0, 1, 2), labels=FALSE) + cut(m, c(0, 10, 30, 60), c(1, 2, 1))",
    "bs(x, df=6) + bs(z, df=4, degree=1) + bs(m, knots=c(10, 30), degree=0)",
    "bs(tied, df=7)",
    "ns(x, 4) + rcs(log(p), 4) + cr(z, df=4, constraints='center') + ns(m, 1)",
    "cc(z, df=5, constraints='center') + ns(x, 3) * g",
    "te(cr(x, 3), cc(z, 3), constraints='center') + ns(p, 2):rcs(m, 3)",
    "bs(tied, knots=c(12, 20), degree=2)",
]


@pytest.mark.parametrize("terms", FORMULAS)
def test_every_kind_of_term(terms):
    result = fit(f"y ~ {terms}", DATA)
    assert_agree(result, NEW)
    assert result.equation()


def test_offsets():
    result = wmfstats.wmf_fit(
        "y ~ x + offset(log(p)) + offset(z)", DATA, offset="k", criterion="bic"
    )
    assert_agree(result, NEW)


def test_a_flag_with_a_gap_follows_rs_logic_in_predict_too():
    result = fit("y ~ I(flag & (x > 0))", DATA)
    rows = pd.DataFrame({"flag": [None, None, False, True], "x": [1.0, -1.0, np.nan, np.nan]})
    expected = [np.nan, *[result.params["Intercept"]] * 2, np.nan]
    np.testing.assert_allclose(assert_agree(result, rows), expected)
    np.testing.assert_allclose([result.predict(rows[k : k + 1])[k] for k in range(4)], expected)


def test_selected_levels_and_pooled_ones():
    data = DATA.assign(y=4.0 * (DATA.g == "male") + DATA.z)
    result = wmfstats.wmf_fit("y ~ g + p", data, unit="column", n_boot=20)
    assert result.selected == ["g[T.male]"]
    assert np.isnan(assert_agree(result, NEW)[NEW.g == "new"]).all()


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial", "gamma"])
def test_families_at_extreme_linear_predictors(family):
    rng = np.random.default_rng(1)
    mean = np.exp(DATA.x / 2)
    responses = {"binomial": DATA.y > 0, "gamma": rng.gamma(2, mean)}
    data = DATA.assign(y=responses.get(family, rng.negative_binomial(2, 1 / (1 + mean))))
    result = fit("y ~ x + flag", data, family, offset="z")
    x = [0.0, 1.0, np.nan, 90.0, -90.0, 900.0, -900.0, 1e6, -1e6, 1e300, -1e300]
    assert_agree(result, {"x": x, "flag": True, "z": 0.5}, atol=1e-300)


@pytest.mark.parametrize(
    "term", ["log(p)", "I(1 / p)", "I(p**-1)", "sqrt(p - 0.001)", "ns(log(p), 2)"]
)
def test_an_undefined_value_gives_no_number(term):
    expected = assert_agree(fit(f"flag ~ {term}", DATA, "binomial"), {"p": [0.0, 1.0]})
    assert np.isnan(expected[0])


def test_a_term_that_overflows_gives_no_number():
    result = fit("flag ~ exp(x) + I(z * p)", DATA, "binomial")
    expected = assert_agree(result, {"x": [1e3, 0, 0], "z": [1, 1e200, 1], "p": [1, 1e200, 1]})
    assert np.isnan(expected[:2]).all()


def test_nan_in_a_database_is_missing():
    duckdb = pytest.importorskip("duckdb")
    sql = fit("y ~ I(x > 0) + ifelse(z > 0, 1, 2)", DATA).equation("sql")
    rows = "VALUES ('nan'::DOUBLE, 1::DOUBLE), (1, 'nan'::DOUBLE)"
    assert duckdb.sql(f"SELECT {sql} FROM ({rows}) t(x, z)").fetchall() == [(None,), (None,)]


def test_integers_neither_divide_nor_overflow_as_such():
    data = DATA.assign(a=DATA.m * 10**9, b=DATA.k.astype("int32") * 500_000_000)
    data["c"] = 2**56 * DATA.m + 1
    assert_agree(fit("y ~ a:b + I(b * b * b) + I(k / m) + I(c * c)", data), data[:20])


def test_zeros_from_a_sas_file():
    data = DATA.assign(k=(DATA.k - 1.0).replace(0.0, 16.0**-65))
    assert_agree(fit("y ~ C(k) + I(k > 0):x + g", data), data[:20])


def test_types_of_a_database():
    duckdb = pytest.importorskip("duckdb")
    result = fit("y ~ x + C(dose) + flag + I(k / m) + g + pmin(z, Inf)", DATA)
    row = {"x": 1.25, "dose": 0.1, "flag": True, "k": 3, "m": 2, "g": "a", "z": 1}
    types = ["DECIMAL(5, 2)", "FLOAT", "BOOLEAN", "TINYINT", "HUGEINT", "ENUM('a')", "VARCHAR"]
    table = ", ".join(
        f"{row[name]!r}::{own} AS {name}" for name, own in zip(row, types, strict=True)
    )
    [(found,)] = duckdb.sql(f"SELECT {result.equation('sql')} FROM (SELECT {table})").fetchall()
    assert found == pytest.approx(result.predict(pd.DataFrame([row]))[0], rel=1e-9)


def test_sqlite_reads_no_text_as_zero():
    rows = pd.DataFrame({"x": ["", ".", "?", "1,5", "NA"]})
    assert in_sqlite(fit("y ~ x", DATA), rows) == [None] * 5


def test_columns_far_from_zero():
    data = DATA.assign(t=1.7e9 + 1000 * DATA.x, tiny=1e-12 * DATA.p)
    assert_agree(fit("y ~ ns(t, 4) + log1p(tiny) + poly(p, 6)", data), data)


def test_numbers_held_as_text():
    data = DATA.assign(x=DATA.x.map(repr), z=DATA.z.map(" {:.3f}".format), k=DATA.k.astype(str))
    data.loc[:3, "x"] = ["NA", "", None, "n/a"]
    result = fit("y ~ x + ifelse(z > 0, z, 0) + C(k)", data)
    assert np.isnan(assert_agree(result, data[:20])[:4]).all()


def test_long_codes_stay_distinct():
    data = DATA.assign(code=pd.Categorical(2**60 + DATA.k))
    assert_agree(fit("y ~ code", data), {"code": 2**60 + np.arange(6)})


def test_names_and_levels_stay_text():
    levels = ["it's", 'a "b"', "x\ny", "-- /* #", "'); SELECT 1; --", "{0} %s \\", '"""']
    names = ['we"ird\n-- name', "o'clock /* {0}", "select"]
    data = pd.DataFrame({names[0]: np.resize(levels, 200), names[1]: DATA.x, names[2]: DATA.z})
    result = fit("y ~ .", data.assign(y=DATA.y))
    assert len(result.selected) == 8
    assert np.isfinite(assert_agree(result, data[:14])).all()


def test_python_needs_only_the_standard_library():
    result = fit("y ~ ns(x, 3) + g", DATA)
    tree = ast.parse(result.equation("python"))
    imports = [own for own in ast.walk(tree) if isinstance(own, ast.Import | ast.ImportFrom)]
    assert [own.names[0].name for own in imports] == ["math", "operator", "unicodedata"]
    gaps = pd.DataFrame({"x": [pd.NA, 1.0, 1.0, "?"], "g": ["a", pd.NA, np.nan, "a"]})
    assert in_python(result, gaps) == [None] * 4
    assert in_python(result, DATA[["x"]][:1]) == [None]


def test_wide_data_with_shrunk_coefficients():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(40, 120))).add_prefix("v")
    data["y"] = data.v0 + data.v1 > 0
    result = wmfstats.wmf_fit("y ~ .", data, "binomial", n_boot=20)
    assert any("shrunk" in note for note in result.notes), result.notes
    assert_agree(result, data)


def test_more_terms_than_an_expression_may_be_deep():
    """The model is made from its tree, since so large a fit takes seconds."""
    rng = np.random.default_rng(3)
    rows = pd.DataFrame(rng.normal(size=(3, 30))).add_prefix("v")
    coefs = rng.normal(size=3000)
    names = np.resize(rows.columns, 3000).tolist()
    terms = [node("*", b, node("column", x)) for b, x in zip(coefs.tolist(), names, strict=True)]
    equation = MeanEquation(node("+", *terms), [], "identity", (-np.inf, np.inf))
    codes = {"python": as_python(equation), "sql": as_sql(equation, Encoder((), {}))}
    for engine in ENGINES:
        found = engine(SimpleNamespace(equation=codes.get), rows)
        np.testing.assert_allclose(found, rows[names] @ coefs, rtol=1e-9)


def test_a_long_chain_of_choices():
    chain = "".join(f"ifelse(m < {4 * k}, {k * k}, " for k in range(1, 15)) + "0" + ")" * 14
    assert_agree(fit(f"y ~ {chain}", DATA), NEW)


def test_no_terms():
    assert_agree(wmfstats.wmf_fit("p ~ z", DATA, criterion="bic"), DATA[:2])


def test_after_imputation_and_saving(tmp_path):
    limit = 0.5  # noqa: F841
    terms = "ns(gappy, 2) + g + I(x > limit)"
    result = wmfstats.wmf_fit(f"y ~ {terms} + p", DATA, keep=terms, missing="impute", n_boot=20)
    assert_agree(result, NEW)
    result.save(tmp_path / "model.wmf")
    for again in (wmfstats.load(tmp_path / "model.wmf"), pickle.loads(pickle.dumps(result))):
        for language in ("text", "python", "sql"):
            assert again.equation(language) == result.equation(language)


@pytest.mark.parametrize("name", sorted(path.stem for path in SAVED.glob("format*.wmf")))
def test_files_of_every_format(name):
    result = wmfstats.load(SAVED / f"{name}.wmf")
    assert "η" in result.equation()
    if name.endswith(("cox", "multinomial", "ordinal")):
        with pytest.raises(OptionError, match=r"one mean.*language='text'"):
            result.equation("sql")
        return
    rows = pd.DataFrame(json.loads((SAVED / f"{name}.json").read_text("utf-8"))["newdata"])
    for engine in ENGINES[:2]:
        np.testing.assert_allclose(engine(result, rows), result.predict(rows), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")
@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("log(p)", "log is not one of the built-in"),
        ("ns(mine(x), 2)", "mine is not"),
        ("np.arctan(x)", "np.arctan"),
        ("g.str.len()", "g.str.len"),
        ("I(x - x.shift(1).fillna(0))", "other rows"),
        ("I(day.dt.year)", "day"),
        ("ns(day, 2)", "day holds dates"),
        ("wave", "wave holds dates"),
        ("I(-(x > 0))", "no formula for"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(term, reason):
    def log(values):
        return np.log(values + 1)

    mine = log  # noqa: F841
    data = DATA.assign(day=pd.date_range("2000", periods=200, freq="30D"))
    data["wave"] = pd.Categorical(data.day[DATA.k])
    result = wmfstats.wmf_fit(f"y ~ {term}", data, keep=term, criterion="bic")
    for language in ("text", "python", "sql"):
        with pytest.raises(FormulaError, match=reason) as caught:
            result.equation(language)
        assert str(caught.value).startswith(result.selected_terms[0])


def test_other_refusals():
    result = fit("y ~ x + X", DATA.assign(X=DATA.z))
    with pytest.raises(OptionError, match="'x' from 'X'"):
        result.equation("sql")
    with pytest.raises(OptionError, match="The choices are"):
        result.equation("R")
    result = fit("y ~ x", DATA, offset=DATA.z.to_numpy())
    assert "+ offset" in result.equation()
    with pytest.raises(OptionError, match="offset was an array"):
        result.equation("python")


INFINITE_INSIDE = [
    "pmin(a / b, 3) + I(a / b > 1) + pmax(log(a), 0) + I(log2(a) < 1) + I(log10(b) < 0.3)",
    "pmin(a / -b, 3) + pmin(b**-1, 2) + pmin((-a)**-3, 2) + pmax(log1p(a - 1), 0)",
    "exp(-a / b) + I(1 / log(a + b / 9)) + pmin(floor(a / b), 2) + pmin(expm1(300 * a), 9)",
    "I(log(a) - log(b) > 0) + pmin(b * log(a), 1) + ifelse(a / b, 1, x) + I(a / b).isin([1])",
    "cut(log(a / b), c(-Inf, 0, Inf)) + cut(a / b, c(0, 2, Inf), right=FALSE)",
    "pmin(scale(a / b), 1) + sin(log(a)) + pmin((a / b) // 2, 1) + cos(b / a)",
    "pmin(log(a)**0.5, 1) + pmin(log(b)**1.5, 1) + pmin(2**(a / b), 5)",
    "ns(a / b, 2) + cc(log(a), df=3, constraints='center') + poly(log(b), 2)",
]


@pytest.mark.parametrize("terms", INFINITE_INSIDE)
def test_an_infinite_value_inside_a_term_is_carried_on(terms):
    data = DATA.assign(a=DATA.m % 5 + 1, b=DATA.k)
    rows = pd.DataFrame([(a, b, 0.5) for a in (-1, 0, 1, 3, None) for b in (-2, 0, 1, 2, None)])
    for term in terms.replace("a + b", "a+b").split(" + "):  # one's gaps would hide another's
        assert_agree(fit(f"y ~ {term}", data), rows.set_axis(["a", "b", "x"], axis=1))


@pytest.mark.parametrize("terms", ["flag + x", "C(flag):x", "I(flag * x)", "I(~flag & (x > 0))"])
def test_a_boolean_held_as_text(terms):
    result = fit(f"y ~ {terms}", DATA)
    expected = result.predict({"flag": [True, False, True, False, None], "x": [0.5] * 5})
    rows = pd.DataFrame({"flag": ["True", "False", " TRUE", "false", ""], "x": 0.5})
    for engine in ENGINES:
        np.testing.assert_allclose(np.array(engine(result, rows), float), expected, rtol=1e-9)
