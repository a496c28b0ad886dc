"""A canceller inside your own sounddevice callback.

This has the least latency, but the audio thread then waits for the interpreter: one busy Python thread
elsewhere in the program causes dropouts. `cs.Live` does not have that weakness.
"""

import argparse

import numpy as np
import sounddevice

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("device", nargs="?", help="a name from `clmls-stream devices`")
parser.add_argument("--seconds", type=float, default=30)
arguments = parser.parse_args()

canceller = cs.Canceller(48000)
canceller.process(*np.random.default_rng().standard_normal((2, 48000)))  # load the kernels before the device starts
canceller.reset()


def callback(heard: np.ndarray, played: np.ndarray, *_: object) -> None:
    played[:] = canceller.process(heard[:, 0], heard[:, 1])[:, None]


with sounddevice.Stream(48000, device=arguments.device, channels=2, callback=callback):
    sounddevice.sleep(int(1000 * arguments.seconds))
print(f"reduction {canceller.stats.reduction_db:.1f} dB")
