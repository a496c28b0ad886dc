"""Score the canceller on real recordings, beside SpeexDSP and WebRTC AEC3: python -m benchmarks.quality"""

from collections.abc import Iterator

import numpy as np

from . import changes, measures, peers
from .tables import Row, table

Entries = dict[str, measures.Cancel]
OURS = {
    "Linear": measures.ours(),
    "Suppressed": measures.ours(suppress=True),
    "Time engine": measures.ours(engine="time"),
}


def contestants() -> Entries:
    entries = dict(OURS)
    for name, peer in (("SpeexDSP", peers.speex), ("AEC3", peers.aec3)):
        try:
            peer(np.zeros(160), np.zeros(160))
            entries[name] = peer
        except peers.MissingPeer as missing:
            print(f"{name} is left out: it needs {missing}")
    return entries


def line_echo(engine: str) -> float:
    """The least reduction from 1.5 to 2 s over the G.168 paths."""
    rng, scores = np.random.default_rng(0), []
    for path in measures.line_echo_paths().values():
        far = rng.standard_normal(16000) / 10
        echo = np.convolve(far, path)[:16000]
        output = measures.ours(8000, engine=engine)(echo + echo.std() * 10**-2.5 * rng.standard_normal(16000), far)
        scores.append(20 * np.log10(echo[12000:].std() / output[12000:].std()))
    return float(min(scores))


def far_ends() -> list[str]:
    return [name for name in measures.PAIRS if name.startswith("far")] + measures.devices()


def recorded(entries: Entries) -> Iterator[Row]:
    reductions, rises = {}, []
    for name in measures.PAIRS + measures.devices():
        microphone, reference = measures.pair(name)
        outputs = [cancel(microphone, reference) for cancel in entries.values()]
        reductions[name] = [measures.reduction(microphone, output) for output in outputs]
        rises.append([measures.rise(microphone, output) for output in outputs])
        yield f"`{name}`", *reductions[name]
    yield f"**mean of the {len(far_ends())} with echo alone**", *np.mean([reductions[n] for n in far_ends()], axis=0)
    yield "worst rise", *np.max(rises, axis=0)
    sdrs = [[measures.talker_sdr(cancel, *measures.pair(name)) for cancel in entries.values()] for name in far_ends()]
    yield "mean talker SDR on those", *np.mean(sdrs, axis=0)
    yield "kitchen", *map(measures.kitchen, entries.values())


def changing(entries: Entries) -> Iterator[Row]:
    seeds = [changes.calls(measures.voice, seed) for seed in range(5)]
    for name in seeds[0]:
        scores = [[changes.score(cancel, calls[name]) for calls in seeds] for cancel in entries.values()]
        yield name, *(f"{np.median(one):.1f} / {min(one):.1f}" for one in scores)


def line_echoes() -> Iterator[Row]:
    for engine in ("subband", "time"):
        yield f"G.168 line echo, worst path, {engine} engine", line_echo(engine)


def opinions(entries: Entries) -> Iterator[Row]:
    def mean_scores(names: list[str], kind: str, cancel: measures.Cancel) -> np.ndarray:
        return np.mean([peers.opinion(*pair, cancel(*pair), kind) for pair in map(measures.pair, names)], axis=0)

    both = [name for name in measures.PAIRS if name.startswith("both")]
    alone, together = ([mean_scores(*case, c) for c in entries.values()] for case in ((far_ends(), "st"), (both, "dt")))
    for label, scores, index in (("echo alone", alone, 0), ("double talk: echo", together, 0), ("talker", together, 1)):
        yield label, *(f"{score[index]:.2f}" for score in scores)


def main() -> None:
    entries = contestants()
    table(["Recording", *entries], recorded(entries))
    table(["Case", *entries], changing(entries))
    table(["Case", "dB"], line_echoes())
    try:
        table(["AECMOS", *entries], list(opinions(entries)))
    except peers.MissingPeer as missing:
        print(f"The listening scores are left out: they need {missing}")


if __name__ == "__main__":
    main()
