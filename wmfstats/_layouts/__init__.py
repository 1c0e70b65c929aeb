"""The kinds of model. Other code calls their methods, and never asks which kind it has."""

from __future__ import annotations

from wmfstats._families import Family
from wmfstats._layouts.by_class import ByClassLayout
from wmfstats._layouts.follow_up import FollowUp
from wmfstats._layouts.plain import Layout
from wmfstats._layouts.runs import RunsLayout
from wmfstats._layouts.survival import SurvivalLayout
from wmfstats._layouts.thresholds import ThresholdsLayout
from wmfstats._options import Options

__all__ = ["LAYOUTS", "FollowUp", "Layout", "layout_type"]

LAYOUTS = (RunsLayout, ByClassLayout, SurvivalLayout, ThresholdsLayout, Layout)


def layout_type(family: Family, options: Options) -> type[Layout]:
    """Return the first layout that serves this family under these options."""
    return next(kind for kind in LAYOUTS if kind.serves(family, options))
