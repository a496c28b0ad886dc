"""A decision-directed equaliser beside recursive least squares (RLS), under a carrier offset that turns the channel.

It takes two samples a symbol, learns from 200 known symbols, and then from its own decisions.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", default="equaliser.png")
arguments = parser.parse_args()

TAPS, COUNT, KNOWN, DELAY = 8, 4000, 200, 10  # all in symbols


class LeastSquares:
    """The textbook recursion, behind the same two calls."""

    def __init__(self, memory):
        self.keep, self.spread = 1 - 1 / memory, 100 * np.eye(2 * TAPS, dtype=complex)
        self.weights, self.u = np.zeros((2, 2 * TAPS), complex)

    def predict(self, pair):
        self.u = np.r_[pair, self.u[:-2]]
        return np.vdot(self.weights, self.u)

    def update(self, wanted):
        gain = self.spread @ self.u
        share = 1 / (self.keep + np.vdot(self.u, gain).real)
        self.weights += share * gain * np.conj(wanted - np.vdot(self.weights, self.u))
        self.spread = (self.spread - share * np.outer(gain, gain.conj())) / self.keep
        self.spread = (self.spread + self.spread.conj().T) / 2


def equalise(equaliser):
    outputs = np.zeros(COUNT, complex)
    for n, pair in enumerate(received.reshape(-1, 2)):
        outputs[n] = y = equaliser.predict(pair)
        equaliser.update(sent[n] if n < KNOWN else complex(np.sign(y.real), np.sign(y.imag)) / np.sqrt(2))
    return outputs


rng = np.random.default_rng(0)
symbols = (rng.choice([-1, 1], COUNT) + 1j * rng.choice([-1, 1], COUNT)) / np.sqrt(2)
channel = np.convolve(signal.firwin(25, 0.55), [1, 0, 0.3 - 0.3j, 0, 0.2j])  # the pulse, and two echoes
received = signal.upfirdn(channel, symbols, 2)[: 2 * COUNT] * np.exp(0.0015j * np.arange(2 * COUNT))
received += 0.04 * received.std() * rng.standard_normal(4 * COUNT).view(complex)
sent = np.roll(symbols, DELAY)

results = {'CLMLS, mu="auto"': equalise(cs.CLMLS(TAPS, channels=2, mu="auto", dtype=complex))}
tried = {f"RLS, best memory ({memory})": equalise(LeastSquares(memory)) for memory in (10, 15, 20, 30, 45, 70)}
best = min(tried, key=lambda name: np.mean(abs(tried[name] - sent)[KNOWN:] ** 2))
results[best] = tried[best]

figure = Figure((11, 3.6), layout="constrained")
*planes, curves = figure.subplots(1, 3, width_ratios=[1, 1, 1.7])
for plane, colour, (name, outputs) in zip(planes, ("C0", "C1"), results.items(), strict=True):
    errors, late = abs(outputs - sent) ** 2, outputs[KNOWN:]
    wrong = np.sum(
        (np.sign(late.real) != np.sign(sent.real[KNOWN:])) | (np.sign(late.imag) != np.sign(sent.imag[KNOWN:]))
    )
    print(f"{name:25} error {10 * np.log10(errors[KNOWN:].mean()):5.1f} dB, {wrong} symbols wrong")
    plane.plot(late.real, late.imag, ".", color=colour, markersize=1.5)
    plane.set(title=name, xlabel="in phase", ylabel="quadrature", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect=1)
    curves.plot(np.arange(0, COUNT, 50), 10 * np.log10(errors.reshape(-1, 50).mean(axis=1)), color=colour, label=name)
curves.axvspan(0, KNOWN, color="0.9", label="known symbols")
curves.set(title="Error at the output", xlabel="symbols", ylabel="dB")
curves.legend()
figure.savefig(arguments.output)
