"""Draws from the posterior by its gradient, with chains side by side in the lanes. docs/sampler.md has the method."""
