"""`sample` as users call it, which chooses the sampler, and its result."""
