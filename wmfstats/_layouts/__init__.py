"""The kinds of model. Each has one module here, and other code never asks which it has."""

from __future__ import annotations

from wmfstats._families import Family
from wmfstats._layouts.by_class import ByClassLayout
from wmfstats._layouts.plain import Layout
from wmfstats._layouts.runs import RunsLayout
from wmfstats._layouts.survival import SurvivalLayout
from wmfstats._layouts.thresholds import ThresholdsLayout
from wmfstats._options import Options

LAYOUTS = (RunsLayout, ByClassLayout, SurvivalLayout, ThresholdsLayout, Layout)


def layout_type(family: Family, options: Options) -> type[Layout]:
    """Return the first layout that serves this family under these options."""
    return next(kind for kind in LAYOUTS if kind.serves(family, options))
