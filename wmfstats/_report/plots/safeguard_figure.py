"""Re-exports `Figure`, because some pickled figures look for their class in this module."""

from wmfstats._compat.figure import Figure

__all__ = ["Figure"]
