"""Read the caller's table: its columns, and the rows that can be used."""
