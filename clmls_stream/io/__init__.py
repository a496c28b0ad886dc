"""Recordings in and out, pipes, and the sound device."""
