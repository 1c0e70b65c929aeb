"""Whether the right model is selected."""
