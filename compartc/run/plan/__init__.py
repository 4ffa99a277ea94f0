"""All that is worked out before a run: its stops, the rows of its delays, and its units."""
