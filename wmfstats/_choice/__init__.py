"""From evidence to a choice of model, under each criterion."""
