"""Independent random streams from one seed."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from wmfstats._common import Floats


class Stream(IntEnum):
    """The uses of random numbers, each of which draws from its own stream."""

    BOOTSTRAP = 0
    FOLDS = 1
    HALVES = 2
    WEAKNESS = 3
    SPLIT = 4
    VALIDATION = 5
    BLOCKS = 6
    CONSTRUCTION = 7
    IMPUTATION = 8
    POSTERIOR = 9


def _bits(seed: int, stream: Stream) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(stream),)))


def generator(seed: int, stream: Stream) -> np.random.Generator:
    """Return a whole stream, for work that is never divided."""
    return np.random.Generator(_bits(seed, stream))


def uniforms(seed: int, stream: Stream, numbers: range, length: int) -> Floats:
    """Return uniform random numbers for the numbered samples, shape (samples, length).

    A sample owns a fixed stretch of the stream, so it is the same however the work is divided.
    """
    bits = _bits(seed, stream)
    bits.advance(numbers.start * length)
    return np.random.Generator(bits).random((len(numbers), length))
