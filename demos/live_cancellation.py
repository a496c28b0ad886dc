"""Cancel input 2 from input 1 of a sound device, and play the result. Wear headphones."""

import argparse

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("device", nargs="?", help="a name or number from `clmls-stream devices`")
parser.add_argument("--seconds", type=float, default=30)
arguments = parser.parse_args()

canceller = cs.Canceller(48000)
with cs.Live(canceller, arguments.device, duration=arguments.seconds) as live:
    while not live.wait(1):
        print(f"{live.stats.dropouts} dropouts, reduction {canceller.stats.reduction_db:.1f} dB")
