"""The table for a paper, and its writers."""
