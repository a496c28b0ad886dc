"""Learning curves on coloured input under one constraint: the paper's update, `mu="auto"` and RLS."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--trials", type=int, default=20)
parser.add_argument("-o", "--output", default="whitened_step.png")
arguments = parser.parse_args()

TAPS, COUNT, BLOCK = 64, 10000, 50
unit_gain = cs.Constraints(np.ones(TAPS), [1])  # the taps add up to 1


class LeastSquares:
    """Recursive least squares under the same constraint, with a memory of 10,000 samples."""

    def __init__(self):
        self.weights, self.u = np.full(TAPS, 1 / TAPS), np.zeros(TAPS - 1)
        self.basis = np.linalg.svd(np.ones((1, TAPS)))[2][1:]  # of the directions that keep the sum
        self.spread = np.eye(TAPS - 1)

    def process(self, x, d):
        for sample, wanted in zip(x, d, strict=True):
            self.u = np.r_[sample, self.u[: TAPS - 1]]
            free = self.basis @ self.u
            gain = self.spread @ free
            share = 1 / (0.9999 + free @ gain)
            self.weights += share * (wanted - self.weights @ self.u) * gain @ self.basis
            self.spread = (self.spread - share * np.outer(gain, gain)) / 0.9999


def system(rng):
    taps = rng.standard_normal(TAPS) * np.exp(-4 * np.arange(TAPS) / TAPS)
    return taps + (1 - taps.sum()) / TAPS


filters = {
    "the paper's update, mu=0.3": lambda: cs.CLMLS(TAPS, unit_gain),
    "recursive least squares": LeastSquares,
    'mu="auto"': lambda: cs.CLMLS(TAPS, unit_gain, mu="auto"),
}
errors = {name: np.zeros(COUNT // BLOCK) for name in filters}
for seed in range(arguments.trials):
    rng = np.random.default_rng(seed)
    x, systems = signal.lfilter([0.3], [1, -0.95], rng.standard_normal(COUNT)), (system(rng), system(rng))
    d = np.where(np.arange(COUNT) < COUNT // 2, *(signal.lfilter(taps, 1, x) for taps in systems))
    d += 0.01 * d.std() * rng.standard_normal(COUNT)
    for name, make in filters.items():
        one = make()
        for index, start in enumerate(range(0, COUNT, BLOCK)):
            one.process(x[start : start + BLOCK], d[start : start + BLOCK])
            true = systems[start >= COUNT // 2]
            errors[name][index] += np.sum((one.weights - true) ** 2) / np.sum(true**2) / arguments.trials

figure = Figure((9, 4), layout="constrained")
axes = figure.subplots()
for name, curve in errors.items():
    decibels = 10 * np.log10(curve)
    axes.plot(np.arange(BLOCK, COUNT + 1, BLOCK), decibels, label=name)
    print(f"{name:26} {decibels[len(curve) // 2 - 1]:6.1f} dB before the change, {decibels[-1]:6.1f} dB at the end")
axes.set(
    title="64 taps on red noise, with their sum held at 1. The system changes halfway",
    xlabel="samples",
    ylabel="error in the weights (dB)",
)
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(arguments.output)
