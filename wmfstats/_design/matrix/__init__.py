"""Build the design matrix, for the fit and for new data."""
