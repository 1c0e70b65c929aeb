"""From frequencies and errors to a choice of model, under each criterion."""
