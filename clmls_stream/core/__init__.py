"""The constrained filter and what every processor shares. Knows nothing of sound or antennas."""
