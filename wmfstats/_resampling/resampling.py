"""The names under which `_layouts/plain.py` imports these."""

from wmfstats._resampling.evidence import Evidence as Resampling
from wmfstats._resampling.frequencies import Plan

__all__ = ["Plan", "Resampling"]
