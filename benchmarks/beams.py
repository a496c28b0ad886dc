"""SINR below the optimum on simulated scenes, over 20 seeds: python -m benchmarks.beams"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import clmls_stream as cs

from .tables import header, row

ARRAY = cs.Array.line(16, 0.5)
BATCH = 2000  # the latest snapshots, which the batch solution is given


def losses(
    signal_db: float,
    jammers: Sequence[cs.Emitter],
    stops: Sequence[int],
    azimuth: float = 0,
    errors: float = 0,
    **options: Any,
) -> list[str]:
    """Mean and worst, over the seeds and `stops`, for CLMLS, CLMS and batch LCMV."""
    results = []
    for seed in range(20):
        scene = cs.Scene(
            ARRAY, 1, [cs.Emitter(azimuth, kind="qpsk", power_db=signal_db), *jammers], seed, phase_error=errors
        )
        beams = [cs.Beamformer(ARRAY, 1, cost=cost, **options) for cost in ("logarithmic", "square")]
        for stop in stops:
            snapshots = scene.read(stop - scene.position)
            for beam in beams:
                beam.process(snapshots)
            weights = [beam.weights for beam in beams] + [beams[0].batch_weights(snapshots[-BATCH:])]
            results.append([scene.optimum_sinr() - scene.sinr(w) for w in weights])
    return [f"{column.mean():.1f} / {column.max():.1f}" for column in np.transpose(results)]


def jammers(*powers: float) -> list[cs.Emitter]:
    return [cs.Emitter(azimuth, power_db=power) for azimuth, power in zip((-35, 25, 50), powers, strict=True)]


def main() -> None:
    even = jammers(30, 30, 30)
    header("Signal", "Jammers", "Snapshots", "CLMLS", "CLMS", "Batch LCMV")
    for signal in (0, 10):
        row(f"{signal} dB", "30 dB each", 5000, *losses(signal, even, [5000]))
    for count in (20000, 40000, 100000):
        row("0 dB", "40, 20 and 10 dB", count, *losses(0, jammers(40, 20, 10), [count]))
    for tolerance in (0, 3):
        row(
            f"20 dB, really at 2°, `tolerance={tolerance}`",
            "30 dB each",
            200000,
            *losses(20, even, [200000], 2, tolerance=tolerance),
        )
    row(
        "20 dB, 5° phase errors, `tolerance=3`",
        "30 dB each",
        200000,
        *losses(20, even, [200000], errors=5, tolerance=3),
    )
    late, moving = cs.Emitter(-18, power_db=30, start=20000), cs.Emitter(15, power_db=30, drift=1e-3)
    for count in (22000, 25000):
        row("0 dB", "a fourth at -18°, from 20000", count, *losses(0, [*even, late], [count]))
    for signal in (0, 10):
        row(
            f"{signal} dB",
            "the one at 25° sweeps from 15°",
            "every 2000 to 20000",
            *losses(signal, [even[0], moving, even[2]], range(2000, 20001, 2000)),
        )


if __name__ == "__main__":
    main()
