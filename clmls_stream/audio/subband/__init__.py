"""The subband engine, for long acoustic tails. docs/algorithms.md has the reasoning."""
