"""The multinomial solver holds each column once, and still multiplies as the full design does."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from wmfstats import WMFClassifier
from wmfstats._families.multinomial import ClassRows
from wmfstats._layouts.contrast_matrix import ContrastMatrix
from wmfstats._paths.matrix import DenseMatrix


def test_products_are_those_of_the_kronecker_product():
    rng = np.random.default_rng(0)
    zt = rng.normal(size=(5, 30))
    family = ClassRows(4)
    matrix = ContrastMatrix(DenseMatrix(zt, np.zeros(5), np.ones(5)), family.contrasts)
    columns = np.array([9, 10, 11, 0, 1, 2])
    whole = family.spread_columns(zt)[columns]
    vectors = rng.random((3, 120))
    linear, squared = matrix.products(columns, vectors, vectors[:2])
    np.testing.assert_allclose(linear, vectors @ whole.T)
    np.testing.assert_allclose(squared, vectors[:2] @ whole.T**2)
    np.testing.assert_allclose(matrix.block(columns, slice(None)), whole)
    np.testing.assert_allclose(matrix.block(columns, np.array([7, 2])), whole[:, [7, 2]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_sparse_classes_need_less_memory_than_one_dense_copy():
    rng = np.random.default_rng(0)
    x = sparse.random(600, 40_000, 0.002, "lil", random_state=rng)
    x[:, 0] = rng.normal(size=(600, 1))
    utilities = np.outer(x[:, 0].toarray(), [0, 2, -2]) + rng.gumbel(size=(600, 3))
    estimator = WMFClassifier(n_boot=5, screen=20, progress=False)
    estimator.fit(x[:60, :3].tocsc(), utilities[:60].argmax(axis=1))  # imports what a fit needs
    tracemalloc.start()
    estimator.fit(x.tocsc(), utilities.argmax(axis=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimator.get_support(indices=True).tolist() == [0]
    assert peak < 8 * 600 * 40_000
