"""A virtual microphone on the desktop's sound server: PipeWire or PulseAudio."""
