"""Filtered states, and runs onwards from the end of the data."""
