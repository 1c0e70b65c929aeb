"""Run a result's equations in Python, SQLite and DuckDB, and compare them with `predict`."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import wmfstats


def fit(formula, data, family="gaussian", **options):
    """Fit with every term kept, so that the equation has them all."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wmfstats.WMFWarning)
        terms = formula.partition("~")[2]
        return wmfstats.wmf_fit(formula, data, family, keep=terms, criterion="bic", **options)


def in_python(result, rows):
    scope = {}
    exec(result.equation("python"), scope)
    found = [scope["predict"](row) for row in rows.to_dict("records")]
    assert all(own is None or (type(own) is float and np.isfinite(own)) for own in found)
    return found


def in_sqlite(result, rows):
    with closing(sqlite3.connect(":memory:")) as database:
        names = ", ".join('"' + name.replace('"', '""') + '"' for name in rows)
        database.execute(f"CREATE TABLE t ({names})")
        values = rows.astype(object).where(rows.notna(), None).to_numpy().tolist()
        database.executemany(f"INSERT INTO t VALUES ({', '.join('?' * rows.shape[1])})", values)
        return [own for (own,) in database.execute(f"SELECT {result.equation('sql')} FROM t")]


def in_duckdb(result, rows):
    duckdb = pytest.importorskip("duckdb")
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("t", rows)
        found = database.execute(f"SELECT {result.equation('sql')} FROM t").fetchall()
    assert all(own is None or np.isfinite(own) for (own,) in found)
    return [own for (own,) in found]


ENGINES = [in_python, in_sqlite, in_duckdb]


def predicted(result, rows):
    """Return NaN for a row that `predict` refuses."""
    try:
        return result.predict(rows, unseen="nan").to_numpy()
    except wmfstats.DataError:
        if len(rows) == 1:
            return np.array([np.nan])
        halves = rows.iloc[: len(rows) // 2], rows.iloc[len(rows) // 2 :]
        return np.concatenate([predicted(result, half) for half in halves])


def assert_agree(result, rows, atol=1e-9):
    """Return the predictions, once every engine has given them."""
    rows = pd.DataFrame(rows).reset_index(drop=True)
    expected = predicted(result, rows)
    assert np.isfinite(expected).any()
    for engine in ENGINES:
        found = np.array(engine(result, rows), dtype=float)
        np.testing.assert_allclose(found, expected, 1e-9, atol, err_msg=engine.__name__)
    return expected
