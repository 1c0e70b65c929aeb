"""Missing values: the design of data with gaps, and the chained equations that fill them."""
