"""The block bootstrap, and sparse input."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame, draw_response, frame_of
from numpy.testing import assert_allclose
from scipy import sparse

from wmfstats import OptionError, WMFClassifier, WMFRegressor, wmf_fit

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_blocks_give_the_answer_of_pairs(family):
    data = draw_frame(0, family, n=45_000, beta=(0.4, -0.2, 0, 0.1))
    blocks = wmf_fit("y ~ .", data, family, n_boot=60, progress=False)
    pairs = wmf_fit("y ~ .", data, family, n_boot=60, bootstrap="pairs", progress=False)
    assert "(blocks)" in str(blocks.summary()) and blocks.selected == pairs.selected == [
        "x0",
        "x1",
        "x3",
    ]
    assert list(blocks.sizes["model"][:4]) == list(pairs.sizes["model"][:4])
    assert_allclose(blocks.sizes["cv_error"], pairs.sizes["cv_error"], rtol=1e-4)
    on_path = blocks.path[(blocks.path != 0).sum(axis=1) == 4].iloc[-1]
    assert_allclose(blocks.penalized_params, on_path[on_path != 0], rtol=1e-4)
    assert "(pairs)" in str(blocks.select("mf").summary())


def test_a_block_resample_is_a_resample_of_whole_clusters():
    groups = np.arange(120) // 4
    evidence = wmf_fit("y ~ .", draw_frame(0), groups=groups, bootstrap="blocks")._fitted.evidence
    data, (gram,) = evidence.problem.data, evidence.scheme("blocks")(range(3, 4)).grams
    z = np.vstack([data.standardized(slice(None)), data.y])
    by_cluster = np.array([(z[:, groups == g] @ z[:, groups == g].T).ravel() for g in range(30)])
    counts = np.linalg.lstsq(by_cluster.T, 120 * gram.ravel(), rcond=None)[0]
    assert_allclose(counts, counts.round(), atol=1e-8)
    assert counts.sum() == pytest.approx(30) and counts.max() > 1.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize("trouble", ["rare events", "rare level", "outlier", "separation"])
def test_only_the_exchanges_take_blocks_where_a_glm_is_far_from_quadratic(trouble):
    data = draw_frame(0, "binomial", n=3000, p=4, beta=(0.5,))
    changes = {
        "rare events": {"y": data["y"] * (data.index < 30)},
        "rare level": {"x3": data.index < 6},
        "outlier": {"x3": data["x3"].mask(data.index == 0, 60)},
        "separation": {"y": data["x0"] + 0.05 * data["y"] > 0},
    }
    assert "(blocks)" in str(wmf_fit("y ~ .", data, "binomial", n_boot=10).summary())
    data = data.assign(**changes[trouble])
    assert "(pairs)" in str(
        wmf_fit("y ~ .", data, "binomial", penalty="enet", l2=0.1, n_boot=20).summary()
    )
    # The exchanges use one quadratic model, whichever is resampled.
    blocks, pairs = (wmf_fit("y ~ .", data, "binomial", bootstrap=b) for b in ("auto", "pairs"))
    assert "(blocks)" in str(blocks.summary()) and blocks.selected == pairs.selected
    np.testing.assert_allclose(blocks.sizes["mf"], pairs.sizes["mf"], atol=0.25)


def sparse_problem(family, n, p, density):
    rng = np.random.default_rng(0)
    x = sparse.random(n, p, density, "lil", random_state=rng)
    x[:, :2] = (rng.random((n, 2)) < 0.3) * rng.normal(size=(n, 2))
    x[:, 2], x[:, 3], x[:, 4] = 1e6 + rng.normal(size=(n, 1)), 0, 2 * x[:, 5]
    return x.tocsr(), draw_response(rng, family, x[:, :2].toarray() @ [3.0, -3.0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("p", [12, 400])
def test_sparse_input_gives_the_dense_answer(family, p):
    x, y = sparse_problem(family, 200, p, 0.2)
    frame = frame_of(x.toarray(), y)
    stored = frame.astype({name: pd.SparseDtype(float, 0.0) for name in frame.columns[:-2]})
    estimator = (
        WMFClassifier(n_boot=30) if family == "binomial" else WMFRegressor(family, n_boot=30)
    )
    expected, from_frame = (wmf_fit("y ~ .", d, family, n_boot=30) for d in (frame, stored))
    for result in (estimator.fit(x, y).result_, pickle.loads(pickle.dumps(from_frame))):
        assert sparse.issparse(result._fitted.design.x) and result.set_aside == expected.set_aside
        assert result.selected == expected.selected and result.selected[:2] == ["x0", "x1"]
        pd.testing.assert_frame_equal(result.sizes, expected.sizes, rtol=1e-4)
        assert_allclose(result.params, expected.params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")
def test_sparse_input_is_never_dense_as_a_whole():
    x, y = sparse_problem("gaussian", 2000, 20_000, 0.003)
    WMFRegressor(n_boot=2).fit(x[:100, :200], y[:100])  # imports what a fit needs
    tracemalloc.start()
    support = WMFRegressor(n_boot=10, progress=False).fit(x, y).support_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(np.flatnonzero(support)) == [0, 1] and peak < 2000 * 20_000 * 8 / 4


@pytest.mark.parametrize("options", [{}, {"safeguard": False}, {"criterion": "mf"}])
def test_blocks_are_refused_where_each_resample_is_screened(options):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 100))).add_prefix("x")
    with pytest.raises(OptionError, match="cannot screen each resample"):
        wmf_fit("x0 ~ .", data, bootstrap="blocks", **options)
