"""Blind multiuser detection in CDMA, beside recursive least squares (RLS).

The receiver knows only its own user's spreading code. It makes its output as small as it can while that code passes
with a gain of 1, which leaves the user and removes the others. They are 20 dB louder, and three more join halfway.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=20)
parser.add_argument("-o", "--output", default="blind_multiuser.png")
arguments = parser.parse_args()

CHIPS, COUNT, BLOCK, NOISE = 31, 8000, 50, 0.03  # the last is a power, beside the user's 1


def ours(code, received):
    """The weights after each block."""
    detector = cs.CLMLS(1, cs.Constraints(code, [1]), channels=CHIPS, mu="auto")
    for block in np.split(received, COUNT // BLOCK):
        detector.process(block, np.zeros(BLOCK))
        yield detector.weights


def least_squares(code, received, memory=2000):
    spread, keep = np.eye(CHIPS) / np.mean(received[:BLOCK] ** 2), 1 - 1 / memory
    for n, u in enumerate(received, 1):
        gain = spread @ u
        spread = (spread - np.outer(gain, gain) / (keep + u @ gain)) / keep
        if n % BLOCK == 0:
            yield spread @ code / (code @ spread @ code)


def matched_filter(code, _):
    return [code] * (COUNT // BLOCK)


detectors = {"matched filter": matched_filter, "RLS, memory 2000": least_squares, 'CLMLS, mu="auto"': ours}
unwanted = {name: np.zeros(COUNT // BLOCK) for name in detectors}
for seed in range(arguments.trials):
    rng = np.random.default_rng(seed)
    codes = rng.choice([-1, 1], (10, CHIPS)) / np.sqrt(CHIPS)
    levels = np.tile([1] + [10] * 9, (COUNT, 1))
    levels[: COUNT // 2, 7:] = 0
    received = levels * rng.choice([-1, 1], levels.shape) @ codes + np.sqrt(NOISE) * rng.standard_normal((COUNT, CHIPS))
    for name, detector in detectors.items():
        for index, w in enumerate(detector(codes[0], received)):
            others = levels[min((index + 1) * BLOCK, COUNT - 1), 1:] * (codes[1:] @ w)
            unwanted[name][index] += (others @ others + NOISE * w @ w) / arguments.trials

figure = Figure((9, 4), layout="constrained")
axes = figure.subplots()
for name, curve in unwanted.items():
    sinr = -10 * np.log10(curve)
    axes.plot(np.arange(BLOCK, COUNT + 1, BLOCK), sinr, label=name)
    print(f"{name:20} SINR {sinr[len(sinr) // 2 - 2]:5.1f} dB before the others join, {sinr[-1]:5.1f} dB at the end")
axes.set(title="One user among six louder ones, and then nine", xlabel="symbols", ylabel="SINR (dB)")
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(arguments.output)
