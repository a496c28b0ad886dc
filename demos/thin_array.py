"""Let a sparsity budget choose which elements of an antenna array to switch off."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", default="thin_array.png")
arguments = parser.parse_args()

array, angles = cs.Array.line(32, 0.5), np.linspace(-90, 90, 1441)
jammers = [cs.Emitter(azimuth, power_db=25) for azimuth in (-35, 25, 50)]
figure = Figure((12, 4.5), layout="constrained")
sizes, patterns = figure.subplots(1, 2)

for offset, (name, budget) in enumerate({"dense": None, "thinned": cs.ReweightedL1(14, slope=100)}.items()):
    scene = cs.Scene(array, 1.0, [cs.Emitter(0, kind="qpsk", power_db=-5), *jammers])
    beam = cs.Beamformer(array, 1.0)
    beam.process(scene.read(5000))
    beam.sparsity = budget
    beam.process(scene.read(50000))

    # Switch off the elements that hardly count, and let the rest settle without them.
    off = np.flatnonzero(abs(beam.weights) < 0.1 * abs(beam.weights).max())
    beam = cs.Beamformer(array, 1.0, constraints=cs.Constraints.fixed(len(array), dict.fromkeys(off.tolist(), 0)))
    beam.process(scene.read(20000))
    label = f"{name}: {len(array) - len(off)} elements, SINR {scene.sinr(beam.weights):.1f} dB"
    sizes.bar(np.arange(1, len(array) + 1) + 0.4 * offset - 0.2, abs(beam.weights), 0.4, label=label)
    patterns.plot(angles, array.pattern(beam.weights, 1.0, angles), linewidth=0.9)
    print(label)

for jammer in jammers:
    patterns.axvline(jammer.azimuth, color="tab:red", linestyle="--", linewidth=0.8)
sizes.set(title="Weights", xlabel="element", ylabel="size")
sizes.margins(y=0.2)
sizes.legend()
patterns.set(title="Beam pattern, with the jammers marked", xlabel="azimuth (°)", ylabel="gain (dB)", ylim=(-70, 5))
figure.savefig(arguments.output)
