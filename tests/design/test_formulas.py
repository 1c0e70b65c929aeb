import math
import time

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats._design.data.table import DataTable
from wmfstats._design.formula.parse import parse_formula
from wmfstats._design.formula.scope import Scope
from wmfstats._design.formula.terms import term_label
from wmfstats.errors import DataError, FormulaError, MemoryLimitError, OptionError


@pytest.mark.parametrize(
    "terms",
    [
        *[
            "a + g + b",
            "g * h",
            "g:h",
            "0 + g + h",
            "g:h - 1",
            "a:g",
            "a + a:g",
            "a:g + a",
            "g / h",
        ],
        *["a * b * g", "(a + g + h) ** 2", "(a + b + g + h) ** 3", "(g + h) / a", "h:g + g", "1"],
        *["a:b + a:b:g", "C(k) * a", "C(g, Sum) + C(k, Poly)", "C(g, Treatment('q')) * h"],
        *["C(k, levels=[3, 1, 2])", "np.log(b) + I(a ** 2)", "I(a > 0) * b", "a * b - a", "-1 + a"],
        *["bs(a, df=5)", "bs(a, df=3):h", "bs(b, knots=[2, 3], degree=1)", "0 + cr(a, df=4)"],
        *["cr(a, df=3, constraints='center')", "cc(a, df=3, constraints='center')"],
        *["te(cr(a, df=3), cr(b, df=3), constraints='center')", "center(a) + standardize(b)"],
    ],
)
def test_names_and_values_are_those_of_patsy(build, data, terms):
    expected = patsy.dmatrix(terms, data, return_type="dataframe")
    design = build(f"y ~ {terms}", data)
    assert sorted(design.columns) == sorted(expected.columns)
    assert_allclose(design.x, expected[list(design.columns)], atol=1e-12)
    assert_allclose(design.encoder.encode(data[7:8], design.columns).x, design.x[7:8], atol=1e-12)
    assert design.history.cautions == ()


@pytest.mark.parametrize(
    ("short", "long"),
    [
        (".", "a + g + b + h + k"),
        (". - g - k", "a + b + h"),
        ("(. - g - k)**2", "a + b + h + a:b + a:h + b:h"),
        ("(. - g - k - h):h", "a:h + b:h"),
        (".:a - g:a - h:a", "a + b:a + k:a"),
        ("(a + b)^2", "a + b + a:b"),
        ("I(a^2 + 1)", "I(a ** 2 + 1)"),
        ("g + a %in% g", "g + a:g"),
        ("Q('a') + `b`", "a + b"),
        ("a +\n b + a", "a + b"),
    ],
)
def test_spellings_of_one_model(build, data, short, long):
    first, second = build(f"y ~ {short}", data), build(f"y ~ {long}", data)
    assert first.columns == second.columns
    assert_array_equal(first.x, second.x)


def test_columns_and_terms_follow_the_formula(build, data):
    design = build("y ~ a:b + b + g", data, keep="g")
    assert design.columns == ("Intercept", "a:b", "b", "g[T.q]", "g[T.r]")
    assert design.terms == ("Intercept", "a:b", "b", "g")
    assert design.term_of_column.tolist() == [0, 1, 2, 3, 3]
    assert design.kept.tolist() == [True, False, False, True, True]
    assert design.x.flags.f_contiguous and design.x.flags.writeable


def test_r_functions_give_the_numbers_of_r(build):
    # x <- c(1, 2, 4, 7, 11); p <- poly(x, 2); p[, 2]; predict(p, 3); scale(x)
    quadratic = [0.4759972968, 0.0793328828, -0.4495530025, -0.5817744739, 0.4759972968]
    at_three = [-0.2461829820, -0.2291838837]
    scaled = [-0.9847319278, -0.7385489459, -0.2461829820, 0.4923659639, 1.4770978918]
    frame = pd.DataFrame({"y": [1, 3, 2, 5, 4], "x": [1, 2, 4, 7, 11]})
    design = build("y ~ poly(x, 2)", frame)
    assert_allclose(design.x[:, 2], quadratic, atol=1e-9)
    assert_allclose(design.encoder.encode({"x": [3]}, design.columns).x[0, 1:], at_three, atol=1e-9)
    assert_allclose(build("y ~ scale(x)", frame).x[:, 1], scaled, atol=1e-9)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(b)", lambda d: np.log(d.b)),
        ("log(b, 2)", lambda d: np.log2(d.b)),
        ("sqrt(exp(a))", lambda d: np.exp(d.a / 2)),
        ("I(-a^2)", lambda d: -(d.a**2)),
        ("I((a > 0) + (b > 3))", lambda d: 1.0 * (d.a > 0) + (d.b > 3)),
        ("ifelse(g == 'p', a, 0)", lambda d: d.a * (d.g == "p")),
        ("poly(a, 2, raw=TRUE)", lambda d: d.a**2),
        ("factor(k)", lambda d: d.k == 3),
        ("as.factor(k)", lambda d: d.k == 3),
        ("relevel(factor(g), ref='r')", lambda d: d.g == "q"),
        ("factor(g, levels=c('r', 'q', 'p'))", lambda d: d.g == "p"),
    ],
)
def test_last_column_of_r_spellings(build, data, term, expected):
    assert_allclose(build(f"y ~ {term}", data).x[:, -1], expected(data))


def test_dot_leaves_out_columns_that_have_another_job(build, data):
    design = build("I(y - a) ~ . + offset(log(b))", data, weights="k", groups="g")
    assert design.columns == ("Intercept", "h[T.v]")
    assert_allclose(design.y, data.y - data.a)


def test_odd_names_are_shown_as_they_are_and_never_run(build, data):
    names = ["1st Flr SF", "Sepal.Length", "HLA-B", "class", "größe", "µ", "C", "Q", "I", "np"]
    names += ["1/0", "a`b\\", 7]
    frame = pd.DataFrame(np.random.default_rng(1).uniform(1, 2, (60, 13)), columns=names)
    frame["y"], frame["k"] = data.y, data.k
    assert build("y ~ . - k", frame).columns[1:] == tuple(map(str, names))
    terms = r"np.log(`1/0`) + log(Sepal.Length) + I(I * class * µ) + C(k) + C + `a\`b\\`:`7`"
    design = build(f"`HLA-B` ~ {terms}", frame)
    assert design.terms[1:4] == ("np.log(1/0)", "log(Sepal.Length)", "I(I * class * µ)")
    assert_allclose(design.x[:, 3], frame["I"] * frame["class"] * frame["µ"])
    assert_allclose(design.x[:, -1], frame["a`b\\"] * frame[7])


def test_names_that_clash_are_listed(build, data):
    with pytest.raises(DataError, match="more than one column named 'a', 'g'"):
        build("y ~ .", pd.concat([data, data[["a", "g"]]], axis=1))
    with pytest.raises(DataError, match="'Intercept' would stand for two things"):
        build("y ~ .", data.rename(columns={"a": "Intercept"}))


def test_the_callers_variables_are_seen_but_data_wins(build, data):
    z = np.arange(60.0) ** 2
    namespace = {"a": np.zeros(60), "z": z, "m": 3, "f": np.tanh, "C": 1.0, "log": math.log}
    data.loc[0, "a"] = np.nan
    design = build("y ~ f(a * m) + z + log(b) + C(k)", data, namespace=namespace)
    assert_allclose(design.x[:, 1:4], np.c_[np.tanh(3 * data.a), z, np.log(data.b)][1:])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("yy ~ a", "'yy' is not a column of data. Did you mean 'y'"),
        ("y ~ . - gg", "Did you mean 'g'"),
        ("y ~ log(bb)", "Did you mean 'b'"),
        ("y ~ zzz", "The columns are y, a, g"),
        ("y ~ lgo(b)", "function 'lgo' is not defined. Did you mean 'log'"),
        ("y ~ my col", "backticks: `my col`"),
        ("a + b", "no response"),
        ("~ a", "no response"),
        ("y ~", "ends where it needs a term"),
        ("y ~ a ~ b", "'~' at character 7"),
        ("y ~ (a + b", r"needs '\)'"),
        ("y ~ log(a", "never closed"),
        ("y ~ a + (1 | g)", "groups="),
        ("y ~ a + y", "also a predictor"),
        ("y ~ a + a^2", r"write I\(a\^2\)"),
        ("y ~ 1 / a", r"I\(1 / x\)"),
        ("y ~ 2 * a", "'2' at character 5"),
        ("y ~ I(g %in% c('p'))", "isin"),
        ("y ~ I(a > 0 & (b > 2))", "each comparison in brackets"),
        ("y ~ C(g, 3)", "contrast"),
        ("y ~ I(a + _column0_)", "not a column"),
        ("y ~ log(g)", "g holds labels"),
        ("y ~ poly(a, b)", "one column"),
        ("y ~ relevel(g, 'zz')", "reference level"),
        ("y ~ C(g, Treatment('zz'))", "contrast"),
        ("y ~ C(g, levels=['p', 'q'])", "'r' is not in levels"),
        ("y ~ a:offset(b)", "interaction"),
        ("y ~ a.mean()", "one value for each row"),
        ("y ~ a.sort_values()", "in their order"),
        ("y ~ a.diff()", "depends on the other rows"),
        ("y ~ I(a + other.b)", "Put its columns in data"),
        (None, "must be a string"),
    ],
)
def test_a_wrong_formula_is_explained(build, data, formula, message):
    data["my col"] = data.a**3
    with pytest.raises(FormulaError, match=message):
        build(formula, data, namespace={"other": data})


def test_wrong_options_list_the_choices(build, data):
    with pytest.raises(OptionError, match="'drop', 'raise'"):
        build("y ~ a", data, missing="none")


@pytest.mark.parametrize("keep", ["my col", "`my col`", ["my col"], ("`my col`",)])
def test_keep_takes_odd_names(build, data, keep):
    design = build("y ~ . - g - h", data.rename(columns={"b": "my col"}), keep=keep)
    assert design.kept.tolist() == [True, False, True, False]


def test_keep_takes_any_spelling_of_a_term(build, data):
    design = build("y ~ a * h + I(b**2)", data, keep="h:a + I(b^2)")
    assert design.kept.tolist() == [True, False, False, True, True]
    with pytest.raises(FormulaError, match=r"Add '\+ k' to the formula, or keep 'C\(k\)'"):
        build("y ~ a + C(k)", data, keep="k")


def test_whole_terms_span_the_same_for_any_reference_level(build, data):
    def projections(frame):
        design = build("y ~ g * h + a * g", frame, whole_terms=True)
        assert {"g[T.q]", "h[T.v]"} <= set(design.columns)
        centred = design.x - design.x.mean(axis=0)
        blocks = [centred[:, design.term_of_column == t] for t in range(1, len(design.terms))]
        return [block @ np.linalg.pinv(block) for block in blocks]

    releveled = data.assign(g=pd.Categorical(data.g, ["r", "p", "q"]))
    assert_allclose(projections(data), projections(releveled), atol=1e-10)


def wide(n_rows, n_columns):
    values = np.random.default_rng(0).normal(size=(n_rows, n_columns + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(n_columns))])


@pytest.mark.slow
@pytest.mark.parametrize(("n_columns", "seconds"), [(7129, 1), (50_000, 5)])
def test_wide_frames_are_quick(build, n_columns, seconds):
    frame = wide(40, n_columns)
    start = time.thread_time()
    design = build("y ~ .", frame)
    assert time.thread_time() - start < seconds
    assert_array_equal(design.x[:, 1:], frame.to_numpy()[:, 1:])


def test_thousands_of_terms_can_be_written_out(build):
    frame = wide(20, 4000)
    names = list(frame.columns[:0:-1])
    assert_array_equal(build("y ~ " + " + ".join(names), frame).x[:, 1:], frame[names])


@pytest.mark.parametrize("terms", ["(.)**3", ".:.:.", ".^2000", ". * ."])
def test_a_huge_formula_is_refused_before_it_is_expanded(build, terms):
    with pytest.raises(MemoryLimitError, match=r"terms on 100 rows, which would need .* GB"):
        build(f"y ~ {terms}", wide(100, 2000))


def test_huge_factor_interactions_are_refused(build):
    frame = wide(3000, 2)
    with pytest.raises(MemoryLimitError, match="9,000,000 columns"):
        build("y ~ C(x0):C(x1)", frame)


def random_formula(rng, depth):
    if depth == 0:
        return " + ".join(rng.choice([*"abcdefghijkl", ".", "."], rng.integers(1, 4)))
    left, right = random_formula(rng, depth - 1), random_formula(rng, rng.integers(depth))
    form = rng.choice(["{} + {}", "{} - {}", "({}):({})", "{} * ({})", "({})**2 + {}", "a / ({})"])
    return form.format(left, right)


@pytest.mark.parametrize("seed", range(40))
def test_terms_and_their_order_are_patsys_for_the_formula_written_out(seed):
    rng = np.random.default_rng(seed)
    text = random_formula(rng, 2)
    table = DataTable(pd.DataFrame(np.eye(13), columns=[*"yabcdefghijkl"]))
    found = parse_formula(f"y ~ {text}", Scope(table, {}), reserved=[*"ghijkl"])
    written_out = text.replace(".", "(a + b + c + d + e + f)")
    expected = patsy.ModelDesc.from_formula(written_out).rhs_termlist[1:]
    assert [term_label(term) for term in found.terms] == [term.name() for term in expected]


@pytest.mark.parametrize(
    ("terms", "has_intercept"),
    [("(0 + a) + b", False), ("a - (b - 1)", True), ("a - (1 + b)", False), ("a - 1 - -1", True)],
)
def test_the_last_zero_or_one_decides_the_intercept_even_in_brackets(
    build, data, terms, has_intercept
):
    assert build(f"y ~ {terms}", data).has_intercept == has_intercept


def test_a_sum_can_change_its_sign_hundreds_of_times(build):
    terms = " + ".join(f"x{j} + x{j + 1} - x{j}" for j in range(0, 600, 2))
    assert len(build(f"y ~ {terms}", wide(20, 600)).columns) == 301


def test_brackets_nested_too_deeply_are_explained(build, data):
    with pytest.raises(FormulaError, match="nested too deeply"):
        build(f"y ~ {'(a + ' * 2000}b{')' * 2000}", data)
