"""Replay a recording at its own pace through a Stream, as a device would deliver it."""

import argparse

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("recording", help="the primary in channel 1, and references in the rest")
arguments = parser.parse_args()

with cs.open_recording(arguments.recording) as recording:
    if recording.channels < 2 or recording.samplerate is None:
        parser.error("the recording needs a sample rate and at least two channels")
    canceller = cs.Canceller(recording.samplerate, references=recording.channels - 1)
    with cs.Stream(canceller, recording.channels, realtime=True) as stream:
        for index, block in enumerate(recording.blocks(max(1, int(recording.samplerate / 50)), realtime=True), 1):
            stream.write(block)
            cleaned = stream.read()  # yours to play, send or store
            if index % 25 == 0:
                print(f"{index / 50:5.1f} s, reduction {canceller.stats.reduction_db:.1f} dB")
print(f"{stream.stats.dropped_input} frames dropped, reduction {canceller.stats.reduction_db:.1f} dB")
