"""Where pickled tables look for their class."""

from wmfstats._report.table.writers import PaperTable

__all__ = ["PaperTable"]
