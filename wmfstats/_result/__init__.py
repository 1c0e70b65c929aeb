"""What a selection found, and its saved form."""
