"""What each kind of processor has to say at the end of a run: facts for --json, and lines."""

from typing import Any

import clmls_stream as cs


def describe(processor: object) -> tuple[dict[str, Any], list[str]]:
    if isinstance(processor, cs.Canceller):
        return _canceller(processor)
    if isinstance(processor, cs.HumCanceller):
        return _hum(processor)
    assert isinstance(processor, cs.WidebandBeamformer)
    facts = {"azimuth": processor.azimuth, "elevation": processor.elevation}
    return facts, [f"{len(processor.array)} microphones, looking at azimuth {processor.azimuth:.4g}°"]


def _canceller(canceller: cs.Canceller) -> tuple[dict[str, Any], list[str]]:
    stats = canceller.stats
    delay = "no echo delay was found" if stats.delay is None else f"echo delay {1000 * stats.delay:.1f} ms"
    lines = [f"{canceller.engine} engine, {canceller.references} reference(s), {delay}"]
    if stats.clipped:
        lines.append(
            f"The primary is clipped in {100 * stats.clipped / stats.samples:.2g} % of its samples. "
            "Clipping limits the result: lower the gain"
        )
    lines += [message[0].upper() + message[1:] for message in stats.warnings]
    return {
        "engine": canceller.engine,
        "delay": stats.delay,
        "clipped": stats.clipped,
        "nonfinite": stats.nonfinite,
    }, lines


def _hum(hum: cs.HumCanceller) -> tuple[dict[str, Any], list[str]]:
    stats = hum.stats
    facts = {"frequency": stats.frequency, "harmonics": stats.harmonics, "nonfinite": stats.nonfinite}
    if stats.frequency is None:
        return facts, ["No mains hum was found at the end"]
    return facts, [f"Mains at {stats.frequency:.2f} Hz; harmonics removed: {', '.join(map(str, stats.harmonics))}"]
