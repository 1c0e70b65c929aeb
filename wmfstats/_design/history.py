"""What happened to the caller's rows and columns on their way into a design."""

from __future__ import annotations

from dataclasses import dataclass, replace

from wmfstats._design.matrix.losses import Losses


@dataclass(frozen=True, eq=False)
class History:
    """The dropped rows, the columns set aside and the remarks on the data, for the summary.

    A subset of a design keeps the history of the whole.
    """

    rows_given: int
    rows_dropped: dict[str, int]  # cause (such as "missing Age") to rows; causes may overlap
    set_aside: dict[str, str]  # column that is not in the design to the reason
    notes: tuple[str, ...] = ()  # sentences for the summary
    cautions: tuple[str, ...] = ()  # sentences for the summary that also merit a DataWarning
    losses: Losses | None = None  # the outcomes of the incomplete rows, and what they lack

    def with_set_aside(self, reasons: dict[str, str]) -> History:
        """Return the history with these columns also set aside."""
        return replace(self, set_aside=self.set_aside | reasons)

    def with_caution(self, caution: str) -> History:
        return replace(self, cautions=(*self.cautions, caution))

    def set_aside_since(self, earlier: History) -> dict[str, str]:
        """Return the columns that have been set aside since then, with the reasons."""
        return {name: why for name, why in self.set_aside.items() if name not in earlier.set_aside}
