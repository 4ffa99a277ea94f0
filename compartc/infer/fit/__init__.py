"""The search for the maximum: scale, search, refine, rank and judge."""
