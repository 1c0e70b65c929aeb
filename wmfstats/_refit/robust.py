"""Standard errors that allow for clusters."""

from __future__ import annotations

import numpy as np

from wmfstats._common import Floats, Ints
from wmfstats._refit.newton import Glm


def cluster_robust(glm: Glm, beta: Floats, bread: Floats, groups: Ints) -> Floats:
    """Return the sandwich estimate, with the small-sample factor of Stata and statsmodels."""
    n_rows, n_columns = glm.z.shape
    n_groups = groups.max() + 1
    by_row = glm.family.row_scores(glm.y, glm.z @ beta + glm.offset, glm.weights, glm.z.T)
    scores = np.zeros((n_groups, n_columns))
    np.add.at(scores, groups.repeat(n_rows // groups.size), by_row.T)
    factor = n_groups / (n_groups - 1) * (n_rows - 1) / (n_rows - n_columns)
    return factor * bread @ (scores.T @ scores) @ bread
