"""Both beamformers, on simulated scenes and on real arrays: python -m benchmarks.beams"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import clmls_stream as cs

from . import peers
from .measures import RATE, read, voice
from .tables import Row, table

LINE, CIRCLE = cs.Array.line(16, 0.5), cs.Array.circle(5, 0.34)
BATCH = 2000  # the latest snapshots, which the batch solution is given
LOADINGS = (0, 1, 3, 10, 30, 100, 300, 1000)  # times the noise


def losses(
    seeds: int,
    wanted: cs.Emitter,
    jammers: Sequence[cs.Emitter],
    stops: Sequence[int],
    array: cs.Array = LINE,
    errors: float = 0,
    **options: Any,
) -> list[str]:
    """Mean and worst, over the seeds and `stops`, for CLMLS, CLMS and batch LCMV with its best loading."""
    results = []
    for seed in range(seeds):
        scene = cs.Scene(array, 1, [wanted, *jammers], seed, phase_error=errors)
        beams = [cs.Beamformer(array, 1, cost=cost, **options) for cost in ("logarithmic", "square")]
        for stop in stops:
            snapshots = scene.read(stop - scene.position)
            for beam in beams:
                beam.process(snapshots)
            weights = [beam.weights for beam in beams]
            weights += [beams[0].batch_weights(snapshots[-BATCH:], loading) for loading in LOADINGS]
            results.append([scene.optimum_sinr() - scene.sinr(w) for w in weights])
    logarithmic, square, *batches = np.transpose(results)
    return [f"{column.mean():.1f} / {column.max():.1f}" for column in (logarithmic, square, min(batches, key=np.mean))]


def jammers(*powers: float) -> list[cs.Emitter]:
    return [cs.Emitter(azimuth, power_db=power) for azimuth, power in zip((-35, 25, 50), powers, strict=True)]


def qpsk(power_db: float, azimuth: float = 0) -> cs.Emitter:
    return cs.Emitter(azimuth, kind="qpsk", power_db=power_db)


def antennas(seeds: int = 20) -> Iterator[Row]:
    even = jammers(30, 30, 30)
    for power in (0, 10):
        yield f"signal {power} dB, after 5000", *losses(seeds, qpsk(power), even, [5000])
    for count in (200, 1000, 20000, 100000):
        yield f"jammers 40, 20 and 10 dB, after {count}", *losses(seeds, qpsk(0), jammers(40, 20, 10), [count])
    for tolerance in (0, 3):
        yield (
            f"signal 20 dB, 2° off, `tolerance={tolerance}`",
            *losses(seeds, qpsk(20, 2), even, [200000], tolerance=tolerance),
        )
    yield (
        "signal 20 dB, 5° phase errors, `tolerance=3`",
        *losses(seeds, qpsk(20), even, [200000], errors=5, tolerance=3),
    )
    behind = [cs.Emitter(100, power_db=40), cs.Emitter(-130, power_db=20)]
    yield "circle of 5, jammers 40 and 20 dB, after 200", *losses(seeds, qpsk(0), behind, [200], CIRCLE)
    late, moving = cs.Emitter(-18, power_db=30, start=20000), cs.Emitter(15, power_db=30, drift=1e-3)
    for count in (2000, 5000):
        yield f"{count} after a fourth starts at -18°", *losses(seeds, qpsk(0), [*even, late], [20000 + count])
    for power in (0, 10):
        sweep = losses(seeds, qpsk(power), [even[0], moving, even[2]], range(2000, 20001, 2000))
        yield f"signal {power} dB, one sweeps from 15°", *sweep


def real_microphones() -> Iterator[Row]:
    wanted, other = (read(f"array/line8/noise_rec_{name}.wav")[:, 1:] for name in ("one", "two"))
    other = other * wanted.std() / other.std() * 10**0.5
    beam = cs.WidebandBeamformer(cs.Array.line(7, 0.12), RATE, azimuth=1)

    def ratio() -> float:
        kept, rejected = (copy.copy(beam).process(x, adapt=False)[2 * beam.latency :].std() for x in (wanted, other))
        return float(20 * np.log10(kept / rejected))

    before = ratio()
    beam.process(wanted + other)
    yield "`line8`: dB gained over delay-and-sum", ratio() - before

    kinect, sound = cs.Array(np.outer([-0.113, 0.036, 0.076, 0.113], [0, 1, 0])), read("array/kinect/array.wav")
    fixed, adapted = (cs.WidebandBeamformer(kinect, RATE, 15).process(sound, adapt).std() for adapt in (False, True))
    yield "`kinect`: a lone talker's level, dB over delay-and-sum", 20 * np.log10(adapted / fixed)

    square = cs.Array(0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]))
    for count, truth in ((1, "180°"), (2, "180° and 225°")):
        found = cs.locate(square, read(f"array/square4/{count}src_150cm.wav"), samplerate=RATE, count=count)
        yield f"`square4`: azimuths for {truth}", " / ".join(f"{a:.1f}" for a in sorted(b.azimuth % 360 for b in found))


def simulated_rooms() -> Iterator[Row]:
    rooms, stoi = peers.module("pyroomacoustics"), peers.module("pystoi").stoi
    ring, size, centre, count = cs.Array.circle(6, 0.05), [5.5, 4.5, 2.7], np.array([2.6, 2.1, 1.1]), 12 * RATE
    for reverberation, rival in ((0.2, 1), (0.5, 1), (0.3, 0)):
        gains = []
        for seed in range(3):
            walls = rooms.Material(rooms.inverse_sabine(reverberation, size)[0])
            room, talker = rooms.ShoeBox(size, fs=RATE, materials=walls, max_order=25), voice(seed, count)
            room.add_microphone_array((ring.positions + centre).T)
            for sound, turn in ((talker, 2.0 * seed), (rival * voice(seed + 50, count, True), 2.0 * seed + 2)):
                room.add_source(centre + 1.5 * np.array([np.cos(turn), np.sin(turn), 0]), sound)
            room.simulate()
            heard = room.mic_array.signals.T[:count]
            heard = heard + 0.02 * heard.std() * np.random.default_rng(seed).standard_normal(heard.shape)
            beams = [cs.WidebandBeamformer(ring, RATE, np.degrees(2.0 * seed)) for _ in range(2)]
            late = beams[0].latency + round(1.5 / 343 * RATE) + rooms.constants.get("frac_delay_length") // 2
            fixed, adapted = (beam.process(heard, bool(adapt))[count // 2 :] for adapt, beam in enumerate(beams))
            dry = talker[count // 2 - late : -late]
            gains.append(100 * (stoi(dry, adapted, RATE) - stoi(dry, fixed, RATE)))
        yield f"{'a rival talker' if rival else 'no rival'}, RT60 {reverberation} s: STOI points gained", np.mean(gains)


def main() -> None:
    table(["Scene", "CLMLS", "CLMS", "Loaded batch"], antennas())
    try:
        simulated = list(simulated_rooms())
    except peers.MissingPeer as missing:
        simulated = [(f"simulated rooms need {missing}", "")]
    table(["Microphones", "Result"], [*simulated, *real_microphones()])


if __name__ == "__main__":
    main()
