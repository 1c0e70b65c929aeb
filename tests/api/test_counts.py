"""A table of counts gives the answer of its repeated rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any
from pandas.testing import assert_frame_equal

from wmfstats import DataError, DataWarning, MemoryLimitError, wmf_fit
from wmfstats._design.data.counts import without_absent_rows

QUICK = {"n_boot": 10, "progress": False}


def counted(family):
    formula, data = draw_any(0, family, n=80, p=3)
    return formula, data.assign(n=np.random.default_rng(0).integers(4, size=80))


def repeated(table):
    return table.loc[table.index.repeat(table["n"])].drop(columns="n")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "multinomial", "cox"])
def test_the_answer_is_that_of_the_repeated_rows(family):
    formula, table = counted(family)
    ours = wmf_fit(formula, table, family, freq_weights="n", **QUICK)
    theirs = wmf_fit(formula, repeated(table), family, **QUICK)
    ours = pickle.loads(pickle.dumps(ours))
    assert ours.nobs == table["n"].sum() and "as often as n counts" in str(ours.summary())
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame())
    assert_frame_equal(*(pd.DataFrame(fit.predict(table)) for fit in (ours, theirs)))
    assert_frame_equal(ours.validate(table).metrics, theirs.validate(repeated(table)).metrics)


@pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")
def test_vectors_gaps_and_knots_follow_the_rows():
    _, table = counted("poisson")
    table = table.assign(
        w=1 + table.index % 3, g=table.index // 2, o=table["x2"] / 9, v=table["x2"]
    )
    table["x0"] = table["x0"].mask(table.index % 7 == 0)
    v = table["v"].to_numpy()  # noqa: F841
    formula = "y ~ x0 + ns(x1, 2) + v"
    vectors = {"weights": table["w"], "groups": list(table["g"]), "offset": table["o"].to_numpy()}
    options = {"family": "poisson", "missing": "impute", **QUICK}
    ours = wmf_fit(formula, table.drop(columns="v"), freq_weights=table["n"], **vectors, **options)
    theirs = wmf_fit(formula, repeated(table), weights="w", groups="g", offset="o", **options)
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame())


@pytest.mark.parametrize(
    ("count", "error", "message"),
    [
        (1.5, DataError, "holds 1.5"),
        (-1, DataError, "holds -1"),
        (1e12, MemoryLimitError, "rows that freq_weights counts"),
        (1e300, MemoryLimitError, "rows that freq_weights counts"),
        (np.nan, DataError, "missing n"),
    ],
)
def test_bad_counts(count, error, message):
    formula, table = counted("gaussian")
    table["n"] = [count, *table["n"][1:]]
    with pytest.raises(error, match=message):
        wmf_fit(formula, table, freq_weights="n", missing="raise")


def test_a_table_of_no_cases_is_refused():
    formula, table = counted("gaussian")
    with pytest.raises(DataError, match="0 in every row"):
        wmf_fit(formula, table.assign(n=0), freq_weights="n")


def test_whole_weights_on_classes_point_to_counts():
    formula, table = counted("binomial")
    with pytest.warns(DataWarning, match=f"freq_weights=, and it will see {table['n'].sum()}"):
        wmf_fit(formula, table, "binomial", weights="n", **QUICK)


@pytest.mark.parametrize("missing", ["drop", "raise", "impute"])
@pytest.mark.parametrize("argument", ["freq_weights", "weights"])
def test_nothing_in_a_row_that_counts_for_nothing_matters(argument, missing):
    _, table = counted("gaussian")
    table["g"] = np.resize(["a", "b"], 80)
    if missing == "impute":
        table["x1"] = table["x1"].mask(table.index % 9 == 0)
    is_absent = table["n"] == 0
    spoilt = table.assign(
        y=table["y"].mask(is_absent),
        x0=table["x0"].mask(is_absent, np.inf),
        x2=table["x2"].astype(object).mask(is_absent, "?"),
        g=table["g"].mask(is_absent, "c"),
    )
    options = {argument: "n", "missing": missing, "keep": ["x1", "x2", "g"], **QUICK}
    ours = wmf_fit("y ~ .", spoilt, **options)
    theirs = wmf_fit("y ~ .", table[~is_absent], **options)
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame())
    assert ours.resid.index.equals(theirs.resid.index)


def test_identifiers_are_judged_on_the_rows_as_given():
    formula, table = counted("gaussian")
    table = table.assign(n=5, id=7 * table.index, name=[f"p{i}" for i in range(80)])
    with pytest.warns(DataWarning, match="As identifiers: id.*free text: name"):
        result = wmf_fit(formula, table, freq_weights="n", **QUICK)
    assert set(result.set_aside) == {"id", "name"}


def test_the_factor_of_a_sparse_contingency_table_is_no_identifier():
    regions = [f"r{i}" for i in range(12)]
    table = pd.DataFrame({"region": regions + regions[:8], "y": [0.0] * 12 + [1.0] * 8, "n": 9})
    assert not wmf_fit("y ~ .", table, freq_weights="n", **QUICK).set_aside


def test_new_rows_that_count_for_nothing_go_with_their_offsets():
    new = pd.DataFrame({"n": [1, 0, 2, 3], "w": [1, 1, 0, 1]}, index=list("abcd"))
    rows, offset = without_absent_rows(new, [5, 6, 7, 8], ["n", "w", "absent", None])
    assert rows.index.tolist() == ["a", "d"] and offset.tolist() == [5, 8]
