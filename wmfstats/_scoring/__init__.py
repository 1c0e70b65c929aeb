"""How well any model fits the full data. Nothing here draws a random number."""
