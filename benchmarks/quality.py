"""Score the cancellers on real recordings, beside SpeexDSP and WebRTC AEC3: python -m benchmarks.quality"""

import numpy as np

import clmls_stream as cs

from . import measures, peers
from .tables import header, row


def contestants() -> dict[str, measures.Cancel]:
    entries = {
        "Linear": measures.ours(),
        "Suppressed": measures.ours(suppress=True),
        "Time engine": measures.ours(engine="time"),
    }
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


def main() -> None:
    entries = contestants()
    header("Pair", *entries)
    rises = dict.fromkeys(entries, -np.inf)
    for name in measures.PAIRS:
        (microphone, reference), cells = measures.pair(name), []
        for label, cancel in entries.items():
            output = cancel(microphone, reference)
            rises[label] = max(rises[label], measures.rise(microphone, output))
            sdr = f" / {measures.talker_sdr(cancel, microphone, reference):.1f}" if name.startswith("far") else ""
            cells.append(f"{round(measures.reduction(microphone, output), 1) + 0:.1f}{sdr}")
        row(f"`{name}`", *cells)
    row("kitchen", *map(measures.kitchen, entries.values()))
    row("worst rise", *rises.values())

    header("Case", "dB")
    for engine in ("subband", "time"):
        row(f"G.168 line echo, worst path, {engine} engine", line_echo(engine))
    ecg = np.loadtxt(measures.folder() / "biomed/ecg50hz.dat")
    line, change = measures.mains_line(ecg, cs.HumCanceller(1000).process(ecg), 1000)
    row("ECG: mains line over its surroundings, before", measures.mains_line(ecg, ecg, 1000)[0])
    row("ECG: the same, after", line)
    row("ECG: change from 1 to 40 Hz", f"{change:.3f}")
    row("Microphone line: gain over delay-and-sum", measures.array_gain())


if __name__ == "__main__":
    main()
