"""Sound devices, and the desktop's sound server."""
