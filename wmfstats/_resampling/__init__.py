"""How often each model recurs in resamples, and how well it predicts."""
