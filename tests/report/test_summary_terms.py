"""The summary's joint tests, ratios, counts and rival models."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_frame

from wmfstats import wmf_fit
from wmfstats._report.summary.changes import changes
from wmfstats._report.terms import Terms


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 4)), columns=["x", "z", "u", "v"])
    frame["g"] = rng.choice(list("abc"), 400)
    frame["site"] = rng.choice(list("pqrstuvw"), 400)
    frame["y"] = 1 * (0.4 * frame["x"] ** 2 + rng.logistic(size=400) > 0.4)
    frame["by_site"] = frame["site"].isin(["q", "r"]) + rng.normal(size=400)
    return frame


def cells(result, table=1):
    header, *rows = result.summary().tables[table].data
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


@pytest.mark.parametrize(
    ("term", "label", "columns"),
    [
        ("bs(z, df=3)", "bs(z, df=3), joint (3 df)", "bs"),
        ("z + I(z**2)", "z + I(z ** 2), joint (2 df)", "z"),
        ("g", "g, joint (2 df)", r"g\["),
        ("g * z", "g:z, joint (2 df)", ":"),
    ],
)
def test_a_joint_test_is_that_of_statsmodels(data, term, label, columns):
    result = wmf_fit(f"y ~ u + {term}", data, "binomial", keep=".", criterion="bic")
    reference = smf.logit(f"y ~ u + {term}", data).fit(disp=False)
    tested = np.eye(reference.params.size)[reference.params.index.str.contains(columns)]
    expected = reference.wald_test(tested, scalar=True).pvalue
    assert cells(result)[label]["P>|z|"] == f"{expected:.3f}"


def test_a_selected_spline_has_its_test_adjusted_as_in_the_table(data):
    result = wmf_fit("y ~ rcs(x, 4) + z + u + v + g", data[:250], "binomial", criterion="aic")
    tested = np.eye(result.params.size)[result.params.index.str.startswith("rcs")]
    plain = result.refit.wald_test(tested, scalar=True).pvalue
    size = result.compare().loc["aic", "candidates"]
    row = cells(result)["rcs(x, 4), joint (3 df)"]
    assert row["adj. P"] == f"{plain * 5 / size:.3f}" != row["P>|z|"]
    text = str(result.summary())
    assert f"{size} of 5 candidates ({result.compare().loc['aic', 'size']} columns)" in text
    assert re.search(rf"joint \(3 df\) +\S+ +{row['adj. P']}\n", text)


def test_levels_that_the_data_picked_get_no_adjusted_joint_test(data):
    result = wmf_fit("by_site ~ site + z", data, criterion="bic")
    row = cells(result)["part of site, joint (2 df)"]
    assert (row["P>|t|"], row["adj. P"]) == ("<0.001", "")


def test_levels_that_act_as_the_intercept_get_no_joint_test(data):
    assert "joint" not in str(wmf_fit("z ~ 0 + g", data, keep=".", criterion="bic").summary())


def test_an_exposures_curve_is_tested_under_each_adjustment(data):
    result = wmf_fit("y ~ poly(z, 2) + x", data, "binomial", exposure="poly(z, 2)", criterion="bic")
    for adjustment, others in (("crude", ""), ("fully adjusted", "+ x")):
        reference = smf.logit(f"y ~ z + I(z**2) {others}", data).fit(disp=False)
        expected = reference.wald_test(np.eye(reference.params.size)[1:3], scalar=True).pvalue
        row = cells(result)[f"poly(z, 2), joint (2 df), {adjustment}"]
        assert row["P>|z|"] == f"{expected:.3f}"


@pytest.mark.parametrize(
    ("terms", "with_ratio"),
    [
        ("x + I(x^2) + z", ["z"]),
        ("I(x^2) + z", ["I(x ** 2)", "z"]),
        ("x + pmax(x, 0) + z", ["z"]),
        ("x + u + I(x / exp(u)) + z", ["z"]),
        ("x + I(x > 0)", ["x", "I(x > 0)[T.True]"]),
        ("x * z", ["x", "z", "x:z"]),
        ("C(g, Poly) + z", ["z"]),
        ("C(g, Sum) + z", ["z"]),
        ("C(g, Diff)", ["C(g, Diff)[D.a]", "C(g, Diff)[D.b]"]),
        ("0 + g + z", ["z"]),
        ("g:z", ["g[a]:z", "g[b]:z", "g[c]:z"]),
    ],
)
def test_only_a_column_that_can_change_alone_has_a_ratio(data, terms, with_ratio):
    result = wmf_fit(f"y ~ {terms}", data, "binomial", keep=".", criterion="bic")
    assert [name for name, row in cells(result).items() if row["odds ratio"]] == with_ratio


def test_with_nothing_to_select_nothing_is_counted(data):
    result = wmf_fit("y ~ x + g", data, "binomial", keep=".")
    assert "nothing to select; 3 columns kept" in str(result.summary())
    for text in (str(result.summary()), repr(result), result._repr_html_()):
        assert "0 of 0" not in text and "safeguard" not in text and "(pairs)" not in text


def test_no_two_models_read_alike(data):
    formula = "y ~ x + z + u + v + g + rcs(by_site, 4)"
    design = wmf_fit(formula, data, "binomial", criterion="bic")._fitted.design
    names = design.columns[1:]
    models = [own for size in (5, 6) for own in itertools.combinations(names, size)]
    for reference in ((), tuple(names)):
        assert len(set(changes(Terms(design), models, reference))) == len(models)


@pytest.mark.slow
def test_the_runner_up_is_among_the_rivals():
    n_added = 0
    for seed in range(12):
        frame = draw_frame(seed, n=80, p=12, beta=np.full(8, 0.3))
        result = wmf_fit("y ~ .", frame, n_boot=50)
        rivals = [row[-1] for row in result.summary().tables[-1].data[1:-1]]
        if named := re.search(r"runner-up \((.*?)\)", " ".join(result.notes)):
            (marked,) = (text for text in rivals if text.endswith("(runner-up)"))
            assert marked.startswith(named[1].split(" and ")[0])
            n_added += len(rivals) == 6
        assert max(map(len, str(result.summary()).splitlines())) <= 80
    assert n_added > 0
