"""The module by which pickled tables name their class."""

from wmfstats._compat.table import PaperTable

__all__ = ["PaperTable"]
