"""Time jobs in turns, so that a machine whose speed wanders treats them alike."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

COUNT = 64_000


class Job(NamedTuple):
    run: Callable[[], object]
    samples: float = COUNT


class Race(NamedTuple):
    work: str
    ours: Job
    peer_name: str
    peer: Callable[[], Job] | float  # or a fixed time, in ns a sample
    floor: float  # for the peer's time over ours


def in_blocks(process: Callable[..., object], size: int, *signals: np.ndarray) -> Job:
    shaped = (part.reshape(-1, size, *part.shape[1:]) if size > 1 else part for part in signals)
    blocks = list(zip(*shaped, strict=True))

    def run() -> None:
        for block in blocks:
            process(*block)

    return Job(run, len(signals[0]))


def take_turns(*jobs: Job, turns: int = 21) -> np.ndarray:
    """Nanoseconds a sample, as (turns, jobs), after one turn to warm up."""
    times = np.zeros((turns + 1, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        started = time.perf_counter_ns()
        jobs[index].run()
        times[turn, index] = (time.perf_counter_ns() - started) / jobs[index].samples
    return times[1:]
