"""Re-exports `PaperTable`, because pickled tables look for their class in this module."""

from wmfstats._compat.table import PaperTable

__all__ = ["PaperTable"]
