import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("WMFSTATS_DATA", ROOT.parent / "shared" / "data"))

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def real_data():
    """Read one of the real data sets, or skip the test where they are absent."""

    def read(name, **options):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not here: set WMFSTATS_DATA to the folder that holds it")
        return pd.read_csv(DATA / name, **options)

    return read
