"""Watch a null follow a moving jammer, in a window or as a GIF."""

import argparse

import numpy as np
from matplotlib import animation, pyplot

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", help="a .gif to write, in place of the window")
parser.add_argument("--frames", type=int, default=90)
arguments = parser.parse_args()

array, angles = cs.Array.line(16, 0.5), np.linspace(-90, 90, 1441)
mover = cs.Emitter(15, power_db=30, drift=1e-3)
scene = cs.Scene(array, 1.0, [cs.Emitter(0, kind="qpsk"), cs.Emitter(-35, power_db=30), mover])
beam = cs.Beamformer(array, 1.0)

figure, axes = pyplot.subplots(figsize=(8, 4), layout="constrained")
(pattern,) = axes.plot(angles, array.pattern(beam.weights, 1.0, angles))
axes.axvline(0, color="tab:green", linestyle="--", label="wanted")
axes.axvline(-35, color="tab:red", linestyle="--", label="jammers")
marker = axes.axvline(mover.azimuth, color="tab:red", linestyle="--")
axes.set(xlim=(-90, 90), ylim=(-70, 5), xlabel="azimuth (°)", ylabel="gain (dB)", title=" ")
axes.legend(loc="upper left")


def step(_: int) -> None:
    beam.process(scene.read(500))
    pattern.set_ydata(array.pattern(beam.weights, 1.0, angles))
    marker.set_xdata([mover.azimuth + mover.drift * scene.position] * 2)
    axes.set_title(f"SINR {scene.sinr(beam.weights):.1f} dB; the optimum is {scene.optimum_sinr():.1f} dB")


film = animation.FuncAnimation(figure, step, arguments.frames, interval=60, repeat=False)
if arguments.output:
    film.save(arguments.output, writer="pillow", dpi=80)
    print(f"Wrote {arguments.output}; SINR {scene.sinr(beam.weights):.1f} dB")
else:
    pyplot.show()
