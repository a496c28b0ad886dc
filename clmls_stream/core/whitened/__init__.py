"""The constrained step in whitened coordinates. `step.py` is the way in, and `equations.py` has its plain form."""
