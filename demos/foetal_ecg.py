"""Take the mother's heartbeat out of an abdominal lead, with her chest leads as references.

For foetal_ecg.dat from the DaISy database (L. De Lathauwer): time, five abdominal leads, three chest leads.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("recording")
parser.add_argument("-o", "--output", default="foetal_ecg.png")
arguments = parser.parse_args()

with cs.open_recording(arguments.recording) as recording:
    leads, rate = recording.read(), recording.samplerate

# The heart's field reaches all leads at once, so the filter needs taps on both sides of "now".
canceller = cs.Canceller(rate, references=3, tail=0.05, lookahead=0.02)
padded = np.pad(leads, ((0, canceller.latency), (0, 0)))
cleaned = canceller.process(padded[:, 0], padded[:, -3:])[canceller.latency :]

figure = Figure((12, 7), layout="constrained")
traces = {
    "Chest lead: the mother": leads[:, -1],
    "Abdominal lead: both hearts": leads[:, 0],
    "Cleaned: the foetus": cleaned,
}
for axes, (title, trace) in zip(figure.subplots(3, sharex=True), traces.items(), strict=True):
    axes.plot(np.arange(len(trace)) / rate, trace, linewidth=0.8)
    axes.set(title=title, ylabel="amplitude")
axes.set_xlabel("time (s)")
figure.savefig(arguments.output)
print(f"Wrote {arguments.output}; reduction {canceller.stats.reduction_db:.1f} dB")
