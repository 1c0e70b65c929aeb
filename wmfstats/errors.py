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
    """The design, the folds or the resamples' models would need more memory than the limit.

    The limit is 4 GB, unless the environment variable ``WMFSTATS_MEMORY_LIMIT_GB`` sets another.
    """


class SavedResultError(WMFError):
    """A result cannot be saved, or a file is not a result that this release can open."""


class WMFWarning(UserWarning):
    """Root of every warning that wmfstats gives.

    A fit gives at most one warning of each class, and its summary repeats them.
    """


class DataWarning(WMFWarning):
    """Something about the data deserves a look before the result is trusted.

    Examples are ten events or fewer, under 15 rows or groups, rare levels, many rows lost, a row
    that dominates, a perfect fit, and doubtful weights or offsets.
    """


class ResamplingWarning(WMFWarning):
    """The frequencies or the probabilities are unreliable.

    A path did not converge, over a tenth of the resamples lack the selected size, or the sampler
    of models could not give precise probabilities.
    """


class SeparationWarning(WMFWarning):
    """The selected model has no finite maximum-likelihood estimate.

    The refit is then Firth's, or has a weak prior.
    """
