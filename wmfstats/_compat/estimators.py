"""Pickles of the scikit-learn estimators from earlier releases."""

from __future__ import annotations

from typing import Any


def with_later_parameters(state: dict[str, Any]) -> dict[str, Any]:
    """Give a pickle's state the parameters that were added since it was written."""
    return {"solver": "auto", "model": "selected", **state}
