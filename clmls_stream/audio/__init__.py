"""Interference and hum cancellers."""
