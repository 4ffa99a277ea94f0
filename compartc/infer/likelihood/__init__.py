"""The likelihood, whether it is exact, filtered jointly or filtered by unit."""
