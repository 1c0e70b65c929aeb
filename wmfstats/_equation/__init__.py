"""A fitted model as an equation that holds no rows and needs no wmfstats.

`predictor` makes a `tree` of each linear predictor, with the help of `expressions` and `curves`.
`text`, `python` and `sql` write it down.
"""

from __future__ import annotations

from wmfstats._common import check_choice
from wmfstats._equation.predictor import mean_equation
from wmfstats._equation.python import as_python
from wmfstats._equation.sql import as_sql
from wmfstats._equation.text import as_text
from wmfstats._refit.fitted_model import FittedModel


def write_equation(model: FittedModel, language: str) -> str:
    """Return the model's equation in the data's raw columns, as "text", "python" or "sql"."""
    check_choice("language", language, ("text", "python", "sql"))
    if language == "text":
        return as_text(model)
    equation = mean_equation(model)
    if language == "python":
        return as_python(equation)
    return as_sql(equation, model.design.encoder)
