"""Mains hum, with no reference: find it, follow it, and subtract it."""
