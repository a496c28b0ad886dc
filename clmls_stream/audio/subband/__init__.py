"""The canceller's engine for sound. `driver.py` lists its stages, and each has a file of its own.

A stage's file has its `Tuning`, the `State` and band `Rows` that it keeps, and its decision.
`python -m benchmarks.tuning` scores any change to them.
"""
