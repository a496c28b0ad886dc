"""Array geometry, beamformers and the simulated source."""
