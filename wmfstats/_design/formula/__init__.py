"""Read the formula: its terms, and the expressions in them."""
