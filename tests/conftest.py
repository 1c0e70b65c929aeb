import hashlib
import os
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("WMFSTATS_DATA", ROOT.parent / "shared" / "data"))

# Numba's cache misses edits to a callee in another file, so key it by all the kernels' source.
_sources = b"".join(p.read_bytes() for p in sorted(ROOT.glob("wmfstats/_paths/kernels/*.py")))
_key = hashlib.sha256(_sources).hexdigest()[:16]
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir()) / f"wmfstats-{_key}"))
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Read one of the real data sets, or skip the test where they are absent."""

    def read(name, **options):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not here: set WMFSTATS_DATA to the folder that holds it")
        return pd.read_csv(DATA / name, **options)

    return read
