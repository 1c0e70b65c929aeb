"""Predict from a fitted selection, and measure how well it does."""
