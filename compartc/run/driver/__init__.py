"""The calls to C, and its faults in the model's words."""
