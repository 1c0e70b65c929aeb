"""The errors and warnings that wmfstats raises."""

__all__ = [
    "DataError",
    "DataWarning",
    "FormulaError",
    "MemoryLimitError",
    "OptionError",
    "ResamplingWarning",
    "SavedResultError",
    "SeparationWarning",
    "WMFError",
    "WMFWarning",
]


class WMFError(ValueError):
    """Root of every error that wmfstats raises on purpose."""


class OptionError(WMFError):
    """An argument has a value that is not allowed."""


class FormulaError(WMFError):
    """The formula cannot be read or evaluated."""


class DataError(WMFError):
    """The data cannot be used as they are."""


class MemoryLimitError(WMFError):
    """The request would need more memory than the limit allows."""


class SavedResultError(WMFError):
    """A result cannot be saved, or a file is not a result that this release can open."""


class WMFWarning(UserWarning):
    """Root of every warning that wmfstats gives."""


class DataWarning(WMFWarning):
    """Something about the data deserves a look before the result is trusted."""


class ResamplingWarning(WMFWarning):
    """Some resamples or folds gave no complete path."""


class SeparationWarning(WMFWarning):
    """The selected model has no finite maximum-likelihood estimate."""
