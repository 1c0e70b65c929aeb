"""The printed summary and the notebook view, with their notes."""
