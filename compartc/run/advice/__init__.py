"""Warnings that a run is not what its author is likely to mean."""
