"""From paths to evidence: how often each model recurs, and how well it predicts."""
