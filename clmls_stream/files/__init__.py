"""Recordings in and out, and pipes."""
