"""Compiles a log likelihood to a tape, which the runtime runs backwards for its gradient."""
