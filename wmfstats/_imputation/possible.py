"""The values that a variable's design columns can take, to which new rows' draws are confined."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wmfstats._common import Floats, Ints

MOST_NUMERIC_LEVELS = 10  # a number with no more values than this is drawn as a level


@dataclass(frozen=True, eq=False)
class Possible:
    """The distinct rows that one variable's design columns have among the donors."""

    values: Floats  # different rows × columns
    codes: Ints  # by donor: which of them it has

    @classmethod
    def of(cls, columns: Floats) -> Possible:
        values, codes = np.unique(columns, axis=0, return_inverse=True)
        return cls(values, codes.ravel())

    @property
    def are_levels(self) -> bool:
        """Whether the distinct rows are few enough to be drawn as the levels of a factor.

        A factor has at most one level more than it has columns.
        """
        n_values, n_columns = self.values.shape
        return n_values <= max(n_columns + 1, MOST_NUMERIC_LEVELS)

    @property
    def least_share(self) -> float:
        return float(np.bincount(self.codes).min() / self.codes.size)

    def nearest(self, drawn: Floats) -> Floats:
        """Move draws into the donors' range or, as for a spline's columns, onto a donor's row."""
        from scipy.spatial import KDTree

        if self.values.shape[1] == 1:
            return drawn.clip(self.values[0], self.values[-1])
        return self.values[KDTree(self.values).query(drawn)[1]]

    def dealt(self, probabilities: Floats, donors: Ints, turns: Ints) -> Floats:
        """Return rows × draws × columns, in which each level has its share of a row's draws.

        `probabilities` is rows × levels, and `donors` rows × draws. A draw keeps its donor's level
        while that has room, so that variables which are missing together keep their relation.
        `turns` is the order in which the draws are served.
        """
        n_rows, n_draws = donors.shape
        ends = np.rint(n_draws * probabilities.cumsum(axis=1)).astype(np.int64)
        room = np.diff(ends, axis=1, prepend=0)
        codes = self.codes[donors[:, turns]]
        is_displaced = np.zeros(codes.shape, bool)
        for level, places in enumerate(room.T):
            has_level = codes == level
            is_displaced |= has_level & (has_level.cumsum(axis=1) > places[:, None])
            room[:, level] = (places - has_level.sum(axis=1)).clip(0)
        # Each row has as many places left as it has displaced draws.
        codes[is_displaced] = np.tile(np.arange(len(self.values)), n_rows).repeat(room.ravel())
        return self.values[codes[:, turns.argsort()]]
