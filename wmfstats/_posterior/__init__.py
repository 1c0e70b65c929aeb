"""How probable each candidate is to have a real effect, by sampling models on the full data."""
