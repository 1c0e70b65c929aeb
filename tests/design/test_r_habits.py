"""What users of R write: cut, ordered, cluster, package prefixes, and functions that we lack."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from wmfstats import FormulaError, OptionError, wmf_fit
from wmfstats._design.state import design_from_state, design_to_state

R = json.loads((Path(__file__).parents[1] / "reference" / "cut.json").read_text())
QUICK = {"n_boot": 10, "progress": False}


@pytest.mark.parametrize("term", R["terms"])
def test_cut_gives_rs_intervals(build, term):
    data = pd.DataFrame({"x": R["x"], "y": np.arange(12.0) ** 2})
    levels = R["terms"][term]["levels"]
    expected = pd.get_dummies(pd.Series(R["terms"][term]["rows"]).dropna())[levels]
    design = build(f"y ~ 0 + {term}", data)
    assert [name.partition(")[")[2][:-1] for name in design.columns] == levels
    assert design.index.equals(expected.index)
    assert_array_equal(design.x, expected)


@pytest.mark.parametrize(
    "term",
    [
        "cut(a, 3)",
        "cut(a, 3, labels=FALSE)",
        "cut(a, quantile(a), include.lowest=TRUE):h",
        "ordered(k)",
        "ordered(k, labels=c('lo', 'mid', 'hi'))",
        "ordered(g, levels=c('r', 'p', 'q'))",
        "as.ordered(cut(a, 3))",
    ],
)
def test_new_rows_get_the_fits_intervals_and_order(build, data, term):
    design = design_from_state(design_to_state(build(f"y ~ {term}", data)))
    assert_allclose(design.encoder.encode(data[3:5], design.columns).x, design.x[3:5])


def test_ordered_has_polynomial_contrasts_in_the_order_of_the_numbers(build, data):
    data["dose"] = data["k"].map({1: "2", 2: "10", 3: "100"})
    for column in (data["dose"], pd.Categorical(data["dose"], ["10", "2", "100"])):
        design = build("y ~ ordered(dose)", data.assign(dose=column))
        assert_allclose(design.x[:, 1], (data["k"] - 2) / np.sqrt(2), atol=1e-12)
        response = build("ordered(dose) ~ a", data.assign(dose=column), "ordinal")
        assert_array_equal(response.y, data["k"] - 1)


def test_words_get_no_order_in_silence(build, data):
    for formula in ("ordered(g) ~ a", "k ~ ordered(g)"):
        with pytest.raises(FormulaError, match="have no order"):
            build(formula, data, "ordinal")
    assert "'p', 'q', 'r'" in build("y ~ factor(g, ordered=TRUE)", data).history.cautions[0]
    design = build("ordered(g) ~ a", data.assign(g=pd.Categorical(data.g, [*"rpq"])), "ordinal")
    assert design.classes == ("r", "p", "q") and "'r', 'p', 'q'" in design.history.notes[0]


def test_a_package_prefix_changes_nothing(build, data):
    formula = (
        "survival::Surv(b, k > 1) ~ splines::ns(a, 2) + stats::poly(y, 2) + rms::rcs(y * a, 3)"
    )
    ours = build(f"{formula} + survival::strata(h)", data, "cox", keep="splines::ns(a, 2)")
    plain = "Surv(b, k > 1) ~ ns(a, 2) + poly(y, 2) + rcs(y * a, 3) + strata(h)"
    theirs = build(plain, data, "cox", keep="ns(a, 2)")
    assert ours.columns == theirs.columns
    assert_array_equal(ours.x, theirs.x)
    assert_array_equal(ours.kept, theirs.kept)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_cluster_is_groups(data, missing):
    data = data[["y", "a", "b"]].assign(id=(data.index // 2).where(data.index != 7))
    data["y"] += 2 * data["a"]
    data["a"] = data["a"].mask(data.index % 11 == 0)
    ours = wmf_fit("y ~ . + cluster(id)", data, missing=missing, **QUICK)
    ours = pickle.loads(pickle.dumps(ours))
    theirs = wmf_fit("y ~ .", data, groups="id", missing=missing, **QUICK)
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame())
    new = data.dropna()
    assert_frame_equal(ours.validate(new).metrics, theirs.validate(new).metrics)


def test_cluster_is_refused_where_groups_would_be(data):
    with pytest.raises(OptionError, match="independent rows"):
        wmf_fit("y ~ a + cluster(k)", data, bootstrap="residual")
    with pytest.raises(FormulaError, match="use one"):
        wmf_fit("y ~ a + cluster(k)", data, groups="g")


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("pspline(a, df=0)", r"ns\(x, 4\)"),
        ("mgcv::s(a, bs='cr')", r"ns\(x, 4\)"),
        ("tt(a)", "periods"),
        ("frailty(g)", r"cluster\(g\)"),
        ("frailty.gaussian(g)", r"cluster\(g\)"),
        ("(1 | g)", r"cluster\(g\)"),
        ("ridge(a, b, theta=1)", "adaptive_enet"),
        ("cluster(g) + cluster(h)", "one cluster"),
        ("a:cluster(g)", "term of its own"),
        ("cut(a, quantile(a))", "include.lowest"),
        ("rank(a)", r"not defined\. Define"),
        ("lgo(b)", "Did you mean 'log'"),
    ],
)
def test_what_cannot_be_fitted_gets_a_true_remedy(build, data, term, remedy):
    with pytest.raises(FormulaError, match=remedy):
        build(f"y ~ {term}", data, namespace={"s": 3})


@pytest.mark.parametrize(
    ("terms", "keep", "kept"),
    [
        ("a * k + log(b)", ".", ["a", "k", "a:k", "log(b)"]),
        ("a * k + log(b)", ". - k:a - log(b)", ["a", "k"]),
        ("a + b", [". - a"], ["b"]),
        (". - g - h - k", ".", ["a", "b"]),
        ("(. - g - h - k)^2", ".", ["a", "b"]),
    ],
)
def test_the_dot_in_keep(build, data, terms, keep, kept):
    design = build(f"y ~ {terms}", data, keep=keep)
    assert np.array(design.columns)[design.kept].tolist() == ["Intercept", *kept]


def test_keep_cannot_subtract_what_is_no_term(build, data):
    with pytest.raises(FormulaError, match="subtracts b"):
        build("y ~ a + log(b)", data, keep=". - b")
