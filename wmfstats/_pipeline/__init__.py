"""Run a selection: check the data, resample, choose and refit."""
