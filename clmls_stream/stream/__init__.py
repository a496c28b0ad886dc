"""The ring buffer, and the worker that drains it."""
