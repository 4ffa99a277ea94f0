"""Draws from the posterior: tempering to find it, then chains. docs/sampler.md has the method."""
