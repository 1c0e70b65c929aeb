import numpy as np
import pandas as pd
import pytest

from wmfstats._design import build_design


@pytest.fixture
def data():
    """Sixty complete rows in which every cell of g by h is filled."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.normal(size=60),
            "a": rng.normal(size=60),
            "g": np.tile(["p", "q", "r"], 20).tolist(),
            "b": rng.uniform(1, 5, size=60),
            "h": np.repeat(["u", "v"], 30).tolist(),
            "k": rng.integers(1, 4, size=60),
        }
    )


@pytest.fixture(scope="session")
def build():
    def run(formula, data, family="gaussian", namespace=None, **options):
        return build_design(formula, data, family=family, namespace=namespace or {}, **options)

    return run
