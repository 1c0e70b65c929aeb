"""Where tables that version 0.3 pickled look for their class."""

from wmfstats._report.table.safe_frame import PaperTable

__all__ = ["PaperTable"]
