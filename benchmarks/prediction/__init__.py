"""How well the models predict, and how honest `validate` is."""
