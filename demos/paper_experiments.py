"""Rerun the three experiments of Gogineni and Mula's paper, with a figure for each."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

import clmls_stream as cs

PHASE, WHITE = cs.Constraints.linear_phase(10), np.eye(10)
HALF = np.random.default_rng(1).standard_normal(5)
SYSTEM = np.r_[HALF, HALF[::-1]] / np.sqrt(2 * HALF @ HALF)
Filter = cs.CLMLS | cs.CLMS


def db(power: Any) -> Any:
    return 10 * np.log10(power)


def make(taps: int, constraints: cs.Constraints | None, mu: float, alpha: float | None) -> Filter:
    if alpha is None:
        return cs.CLMS(taps, constraints, mu=mu, normalize=False)
    return cs.CLMLS(taps, constraints, mu=mu, alpha=alpha, normalize=False)


def gaussian(rng: np.random.Generator, count: int, is_complex: bool = False) -> np.ndarray:
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2) if is_complex else rng.standard_normal(count)


def deviations(f: Filter, x: np.ndarray, d: np.ndarray, system: np.ndarray, points: int) -> np.ndarray:
    """The normalised squared deviation before each of `points` equal blocks."""
    weights = []
    for block in zip(x.reshape(points, -1), d.reshape(points, -1), strict=True):
        weights.append(f.weights)
        f.process(*block)
    return np.sum(abs(np.array(weights) - system) ** 2, axis=1) / np.vdot(system, system).real


def identify(rng: np.random.Generator, f: Filter, variance: float, steps: int, points: int) -> np.ndarray:
    x = gaussian(rng, steps + 10)
    d = np.convolve(x, SYSTEM)[: len(x)] + np.sqrt(variance) * gaussian(rng, len(x))
    f.process(x[:10], d[:10], adapt=False)  # fill the delay line
    return deviations(f, x[10:], d[10:], SYSTEM, points)


def experiment_1(mean: Callable[..., np.ndarray]) -> Figure:
    """Each square-cost step is set by the theory to give its logarithmic twin's steady state."""
    runs = {}
    for prefix, constraints in (("", None), ("C", PHASE)):
        msd = cs.theory.steady_state(WHITE, constraints, mu=0.05, alpha=1, noise_variance=0.01).msd
        runs[prefix + "LMS"] = (
            constraints,
            cs.theory.mu_for(WHITE, constraints, msd=msd, alpha=None, noise_variance=0.01),
            None,
        )
        runs[prefix + "LMLS"] = constraints, 0.05, 1.0
    curves = db(mean(lambda rng: [identify(rng, make(10, *run), 0.01, 4000, 160) for run in runs.values()]))

    figure, samples = Figure((8, 5), layout="constrained"), np.arange(160) * 25
    axes = figure.subplots()
    for (name, (_, mu, _)), curve in zip(runs.items(), curves, strict=True):
        axes.plot(samples, curve, label=f"{name}, μ = {mu:.2g}")
        crossing = np.interp(20, np.maximum.accumulate(-curve), samples)
        print(f"1: {name:6} reaches -20 dB after {crossing:.0f} samples, and ends at {curve[-20:].mean():.1f} dB")
    axes.set(title="Experiment 1: equal steady states", xlabel="samples", ylabel="MSD (dB)")
    axes.legend()
    return figure


def experiment_2(mean: Callable[..., np.ndarray]) -> Figure:
    rows = [(0.05, 0.01, 8000), (0.05, 0.0031, 24000), (0.05, 0.001, 72000), (0.03, 0.01, 12000), (0.1, 0.01, 8000)]
    curves = mean(
        lambda rng: [identify(rng, make(10, PHASE, mu, 1.0), variance, steps, 100) for mu, variance, steps in rows]
    )

    figure = Figure((12, 5), layout="constrained")
    panels = dict(zip(("noise variances", "steps"), figure.subplots(1, 2), strict=True))
    for (mu, variance, steps), curve in zip(rows, curves, strict=True):
        theory = db(cs.theory.learning_curve(WHITE, PHASE, SYSTEM, steps, mu=mu, alpha=1, noise_variance=variance).msd)
        for axes, shown in zip(panels.values(), (mu == 0.05, variance == 0.01), strict=True):
            if shown:
                (line,) = axes.plot(theory, linewidth=1, label=f"μ = {mu}, σ² = {variance}")
                axes.plot(np.arange(0, steps, steps // 100), db(curve), ".", color=line.get_color(), markersize=4)
        gap = np.mean(abs(db(curve) - theory[:: steps // 100]))
        print(f"2: mu {mu}, noise {variance} ends at {db(curve[-25:].mean()):.1f} dB; mean gap to theory {gap:.2f} dB")
    for name, axes in panels.items():
        axes.set(
            title=f"Experiment 2: three {name}. Lines are theory, dots simulation", xlabel="samples", ylabel="MSD (dB)"
        )
        axes.legend()
    return figure


VARIANTS = {
    f"{prefix}{name}": (alpha, penalty)
    for name, alpha in (("CLMS", None), ("CLMLS", 1.0))
    for prefix, penalty in (("", None), ("L1-", cs.L1), ("L1-W", cs.ReweightedL1))
}
PHASES = {"0 % zeros": (0, 0), "50 % zeros": (15, 0), "90 % zeros": (27, 0), "90 % small": (27, 0.02)}


def sparse_trial(rng: np.random.Generator) -> np.ndarray:
    taps = gaussian(rng, 30, True)
    column, x = gaussian(rng, 30, True), gaussian(rng, 6000 * len(PHASES), True)
    filters = [make(30, cs.Constraints(column, [np.vdot(column, taps)]), 0.01, alpha) for alpha, _ in VARIANTS.values()]
    curves = []
    for phase, (count, size) in enumerate(PHASES.values()):
        system, span = taps * np.where(np.arange(30) < count, size, 1), slice(6000 * phase, 6000 * (phase + 1))
        d = np.convolve(x[max(0, span.start - 30) : span.stop], system.conj())[-6029:-29] + np.sqrt(0.1) * gaussian(
            rng, 6000, True
        )
        constraint = cs.Constraints(column, [np.vdot(column, system)])
        for f, (_, penalty) in zip(filters, VARIANTS.values(), strict=True):
            f.constraints, f.sparsity = constraint, penalty and penalty.from_response(system)
        curves.append([deviations(f, x[span], d, system, 30) for f in filters])
    return np.hstack(curves)


def experiment_3(mean: Callable[..., np.ndarray]) -> Figure:
    """Each trial draws its own system. Decibels are averaged: in power, a few stuck trials would swamp the rest."""
    curves = mean(lambda rng: db(sparse_trial(rng)))

    figure = Figure((12, 5), layout="constrained")
    axes = figure.subplots()
    print(f"3: {'':10}" + "".join(f"{name:>12}" for name in PHASES))
    for (name, (alpha, _)), curve in zip(VARIANTS.items(), curves, strict=True):
        axes.plot(np.arange(len(curve)) * 200, curve, "-" if alpha else "--", label=name)
        print(f"3: {name:10}" + "".join(f"{end[-5:].mean():12.1f}" for end in curve.reshape(len(PHASES), -1)))
    for phase, name in enumerate(PHASES):
        axes.text(6000 * phase + 3000, 0.95, name, ha="center", transform=axes.get_xaxis_transform())
    axes.set(
        title="Experiment 3: a system that grows sparse, then compressible",
        xlabel="samples",
        ylabel="normalised deviation (mean of dB)",
    )
    figure.legend(loc="outside right")
    return figure


def averaging(trials: int, label: str) -> Callable[..., np.ndarray]:
    def mean(trial: Callable[[np.random.Generator], Iterable[np.ndarray]]) -> np.ndarray:
        seeds = track(range(trials), label, console=Console(stderr=True), transient=True)
        return np.mean([trial(np.random.default_rng([7, seed])) for seed in seeds], axis=0)

    return mean


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("demo-output"), help="the folder for the figures")
    parser.add_argument("--trials", type=int, default=500)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for number, experiment in enumerate((experiment_1, experiment_2, experiment_3), 1):
        experiment(averaging(arguments.trials, f"experiment {number}")).savefig(
            arguments.output / f"experiment_{number}.png"
        )
    print(f"Wrote three figures to {arguments.output}")
