"""Where the follow-up is split does not change how a baseline covariate is imputed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from wmfstats import DataWarning, wmf_fit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 200))
    time = rng.exponential(np.exp(-x - z / 2))
    g = pd.Series(rng.choice(list("abc"), 200))
    columns = {"id": range(200), "time": time.clip(max=2.0), "dead": time < 2.0, "z": z}
    gappy = {"x": np.where(rng.random(200) < 0.4, np.nan, x), "g": g.mask(rng.random(200) < 0.2)}
    return pd.DataFrame(columns | gappy).assign(site=rng.integers(3, size=200))


def split(people, step):
    rows = people.loc[people.index.repeat(np.ceil(people.time / step))]
    period = rows.groupby("id").cumcount()
    rows = rows.assign(start=period * step, stop=np.minimum((period + 1) * step, rows.time))
    return rows.assign(event=rows.dead & (rows.stop == rows.time)).reset_index(drop=True)


def fit(terms, rows, groups="id", **options):
    formula = f"Surv(start, stop, event) ~ {terms}"
    options |= {"keep": ".", "missing": "impute", "progress": False}
    return wmf_fit(formula, rows, family="cox", groups=groups, **options)


def imputed(result, name):
    """Return imputations × rows."""
    design = result._fitted.design
    return np.array([own.x[:, design.columns.index(name)] for own in design.each_imputation()])


@pytest.mark.parametrize(
    ("terms", "error"), [("x + z", 1e-6), ("x + z + g", 0.03), ("x * z + strata(site)", 0.03)]
)
def test_split_rows_give_the_estimates_of_whole_ones(people, terms, error):
    """With levels or strata a few donors differ, so the error is that of 20 imputations."""
    whole, parted = (fit(terms, split(people, step)) for step in (2.0, 0.25))
    assert_allclose(parted.params, whole.params, atol=error)
    assert_allclose(parted.bse, whole.bse, rtol=0.05)


def test_a_subject_has_one_value_unless_the_variable_changes(people):
    rng = np.random.default_rng(1)
    rows = split(people, 0.25)
    rows["lab"] = np.where(rng.random(len(rows)) < 0.3, np.nan, rng.normal(size=len(rows)))
    rows["x"] = rows.x.mask(rng.random(len(rows)) < 0.3)
    rows = rows.sample(frac=1.0, random_state=0, ignore_index=True)
    result = fit("x * lab + z", rows)
    own = rows.groupby("id").x.transform("first").to_numpy()
    x = imputed(result, "x")
    assert (pd.DataFrame(x.T).groupby(rows.id).nunique() == 1).all(axis=None)
    assert_array_equal(x[-1, ~np.isnan(own)], own[~np.isnan(own)])
    assert (np.ptp(x[:, np.isnan(own)], axis=0) > 0).all()
    gaps = rows.lab.isna()
    assert pd.Series(imputed(result, "lab")[0])[gaps].groupby(rows.id).nunique().max() > 1


def test_a_gap_in_later_rows_alone_takes_the_subjects_value(people):
    rows = split(people.dropna(), 0.25)
    result = fit("x + z", rows.assign(x=rows.x.where(rows.start == 0.0)))
    assert_allclose(result.params, fit("x + z", rows).params)


@pytest.mark.parametrize("groups", [None, "ward"])
def test_unnamed_subjects_give_a_warning(people, groups):
    people = people.assign(ward=people.id % 50)
    with pytest.warns(DataWarning, match="each row's x is imputed apart"):
        fit("x + z", split(people, 0.25), groups)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*imputed apart")
        fit("x + z", split(people, 2.0), groups)
