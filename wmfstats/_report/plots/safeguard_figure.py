"""The module by which some pickled figures name their class."""

from wmfstats._compat.figure import Figure

__all__ = ["Figure"]
