"""GNU Radio blocks for the beamformer and the IQ canceller, and a flowgraph that runs both.

Install this package for GNU Radio's own Python. On Debian 12, where that needs NumPy 1:

    /usr/bin/python3 -m venv --system-site-packages radio && radio/bin/pip install . "numpy<2"
"""

import numpy as np
from gnuradio import blocks, gr

import clmls_stream as cs


class Beam(gr.sync_block):
    """One input for each element of a line. Set `azimuth` while it runs to steer."""

    def __init__(self, elements: int = 4, spacing: float = 0.5, wavelength: float = 1.0, azimuth: float = 0.0) -> None:
        super().__init__("CLMLS beam", [np.complex64] * elements, [np.complex64])
        self._beam = cs.Beamformer(cs.Array.line(elements, spacing), wavelength, azimuth, dtype="complex64")

    @property
    def azimuth(self) -> float:
        return self._beam.azimuth

    @azimuth.setter
    def azimuth(self, degrees: float) -> None:
        self._beam.azimuth = degrees

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = len(outputs[0])
        outputs[0][:] = self._beam.process(np.column_stack([one[:count] for one in inputs]))
        return count


class Canceller(gr.sync_block):
    """The first input is the primary, and the second the interference on its own."""

    def __init__(self, samplerate: float = 1e6, taps: int = 32) -> None:
        super().__init__("CLMLS canceller", [np.complex64] * 2, [np.complex64])
        self._canceller = cs.Canceller(samplerate, tail=taps / samplerate, dtype="complex64")

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = len(outputs[0])
        outputs[0][:] = self._canceller.process(inputs[0][:count], inputs[1][:count])
        return count


def through(block: gr.sync_block, signals: np.ndarray) -> np.ndarray:
    """Run (samples, inputs) through a flowgraph around this block."""
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    for port, signal in enumerate(signals.T):
        flowgraph.connect(blocks.vector_source_c(signal.tolist()), (block, port))
    flowgraph.connect(block, sink)
    flowgraph.run()
    return np.array(sink.data())


def main() -> None:
    emitters = [cs.Emitter(0, kind="qpsk", power_db=10), cs.Emitter(20, power_db=40)]
    snapshots = cs.Scene(cs.Array.line(4, 0.5), 1.0, emitters).read(200_000)
    noise, interference = np.random.default_rng(0).standard_normal((2, 200_000, 2)) @ [1, 1j]
    primary = np.convolve(interference, [0, 0.8j, -0.3])[: len(noise)] + noise / 100
    for name, before, after in (
        ("beam", snapshots.mean(axis=1), through(Beam(), snapshots)),
        ("canceller", primary, through(Canceller(), np.column_stack([primary, interference]))),
    ):
        print(f"The {name} lowered the power by {10 * np.log10(before[100_000:].var() / after[100_000:].var()):.1f} dB")


if __name__ == "__main__":
    main()
