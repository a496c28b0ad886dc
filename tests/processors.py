"""One of every kind of processor, each with input that makes it adapt."""

import numpy as np

import clmls_stream as cs
from benchmarks.signals import noise, through, tone

LINE = cs.Array.line(4, 0.05)


def echo(count, references=1):
    x = noise(1, (count, references))
    return np.column_stack([through(x.sum(axis=1), np.r_[np.zeros(12), 0.5, -0.2]) + 0.01 * noise(2, count), x])


def late_echo(count):
    x = noise(1, count)
    return np.column_stack([through(x, np.r_[np.zeros(900), 0.5, -0.2]) + 0.01 * noise(2, count), x])


def fading(count):
    x, turn = noise(1, count), np.arange(count) / 300
    return np.column_stack([np.cos(turn) * np.roll(x, 2) + np.sin(turn) * np.roll(x, 5) + 0.01 * noise(2, count), x])


def mains(count):
    return noise(3, (count, 2)) / 20 + tone(49.9, count, 1000, 1)[:, None] + [0, 10]


def snapshots(count):
    return cs.Scene(LINE, 0.1, [cs.Emitter(0, kind="qpsk"), cs.Emitter(40, power_db=20, start=count // 3)]).read(count)


def split(processor, frames, **options):
    return processor.process(frames[:, 0], frames[:, 1:], **options)


def two_channels(processor, frames, **options):
    return processor.process(frames[:, :2], frames[:, 2:], **options)


def filtered(processor, frames, **options):
    return processor.process(frames[:, 1:], frames[:, 0], **options).residual


def whole(processor, frames, **options):
    return processor.process(frames, **options)


# name: (constructor, input for a length, how to call it)
PROCESSORS_OF_VERSION_1 = {
    "clmls": (
        lambda: cs.CLMLS(20, cs.Constraints.response(20, [0], [0.3], 1) & cs.Constraints.fixed(20, {0: 0})),
        echo,
        filtered,
    ),
    "grouped": (lambda: cs.CLMLS(20, cs.Constraints(np.ones(20), [0.3])), echo, filtered),
    "folded": (lambda: cs.CLMS(25, cs.Constraints.linear_phase(25)), echo, filtered),
    "sparse": (lambda: cs.CLMS(16, channels=2, sparsity=cs.L1(1.4)), lambda n: echo(n, 2), filtered),
    "reweighted": (lambda: cs.CLMLS(16, sparsity=cs.ReweightedL1(1.6)), echo, filtered),
    "subband": (lambda: cs.Canceller(8000, tail=0.05), late_echo, split),
    "suppressed": (
        lambda: cs.Canceller(8000, tail=0.05, references=2, suppress=True, protect=[440], lookahead=0.002),
        lambda n: echo(n, 2),
        split,
    ),
    "time": (lambda: cs.Canceller(8000, tail=0.01, protect=[440]), late_echo, split),
    "hum": (lambda: cs.HumCanceller(1000), mains, whole),
    "beamformer": (lambda: cs.Beamformer(LINE, 0.1, nulls=[-50], tolerance=1), snapshots, whole),
    "wideband": (lambda: cs.WidebandBeamformer(LINE, 2000, 20), lambda n: noise(4, (n, 4)) + noise(5, (n, 1)), whole),
}
PROCESSORS_OF_VERSION_2 = PROCESSORS_OF_VERSION_1 | {
    "channels": (
        lambda: cs.Canceller(8000, tail=0.05, channels=2, max_delay=0.25),
        lambda n: late_echo(n)[:, [0, 0, 1]] * [1, -0.5, 1],
        two_channels,
    ),
    "iq": (lambda: cs.Canceller(1e6, tail=2e-5, dtype="complex128"), lambda n: echo(n) * [1j, 1], split),
    "frost": (lambda: cs.Beamformer(LINE, 0.1, taps=3), snapshots, whole),
    "plain": (lambda: cs.Beamformer(LINE, 0.1, None, mu=0.01), snapshots, whole),
}
MORE_OF_VERSION_2 = {
    "sensors": (
        lambda: cs.Canceller(500, references=3, channels=2),
        lambda n: echo(n, 3)[:, [0, 0, 1, 2, 3]] * [1, -0.5, 1, 1, 1],
        two_channels,
    ),
    "room": (lambda: cs.Canceller(8000, tail=0.04, engine="time", protect=[440], max_delay=0.25), late_echo, split),
    "constrained": (
        lambda: cs.Canceller(8000, constraints=cs.Constraints(np.ones(24), [0.3]), max_delay=0.1),
        echo,
        split,
    ),
}
PROCESSORS_OF_VERSION_2 |= MORE_OF_VERSION_2  # saved by the same release, with their continuations in a second file
PROCESSORS_OF_VERSION_3 = PROCESSORS_OF_VERSION_2 | {
    "whitened": (lambda: cs.CLMLS(20, cs.Constraints(np.ones(20), [0.3]), mu="auto"), echo, filtered),
    "whitened_long": (lambda: cs.CLMS(130, channels=2, mu="auto"), lambda n: echo(n, 2), filtered),
    "whitened_sparse": (lambda: cs.CLMLS(16, sparsity=cs.L1(0.7), mu="auto"), echo, filtered),
}
PROCESSORS = PROCESSORS_OF_VERSION_3 | {
    "fixed_memory": (lambda: cs.CLMLS(100, cs.Constraints.linear_phase(100), mu="auto", memory=900), echo, filtered),
    "tracking": (lambda: cs.CLMLS(16, cs.Constraints.fixed(16, {0: 0}), mu="auto"), fading, filtered),
}
# A chain has stages in place of settings, and tests of its own.
SAVED = PROCESSORS | {
    "chain": (
        lambda: cs.Chain(cs.Canceller(8000, tail=0.05), cs.HumCanceller(8000)),
        lambda n: echo(n) + tone(49.9, n, 8000, 0.3)[:, None] * [1, 0],
        split,
    ),
}
