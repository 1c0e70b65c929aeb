"""Variable selection by prediction-weighted maximum frequency."""
