"""Find a short line echo inside a 128 ms window, with and without a sparsity budget."""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import clmls_stream as cs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "paths", nargs="?", help='ITU-T G.168 paths as JSON: {"D2": {"gain": …, "taps": […]}}. By default, a made-up path'
)
parser.add_argument("--model", default="D2")
parser.add_argument("-o", "--output", default="sparse_echo_path.png")
arguments = parser.parse_args()

if arguments.paths:
    model = json.loads(Path(arguments.paths).read_text())[arguments.model]
    hybrid = model["gain"] * np.array(model["taps"])
else:
    hybrid = 0.6 * np.exp(-np.arange(64) / 5) * np.sin(1.3 * np.arange(64))
path = np.zeros(1024)
path[320 : 320 + len(hybrid)] = hybrid

rng = np.random.default_rng(0)
far = rng.standard_normal(48000)
near = np.convolve(far, path)[: len(far)] + 0.1 * np.linalg.norm(path) * rng.standard_normal(len(far))
# A budget with nothing to spare shrinks the true taps to pay for the noise in the rest.
plain, reweighted = cs.L1.from_response(path), cs.ReweightedL1.from_response(path, slope=100)
budgets = {
    "dense": None,
    "L1": cs.L1(1.1 * plain.budget),
    "reweighted L1": cs.ReweightedL1(1.4 * reweighted.budget, slope=100),
}

figure = Figure((12, 4.5), layout="constrained")
curves, responses = figure.subplots(1, 2)
for name, budget in budgets.items():
    f, errors = cs.CLMLS(1024, sparsity=budget), []
    for x, d in zip(np.split(far, 240), np.split(near, 240), strict=True):
        f.process(x, d)
        errors.append(10 * np.log10(np.sum((f.weights - path) ** 2) / np.sum(path**2)))
    curves.plot(np.arange(1, 241) / 40, errors, label=name)
    responses.plot(np.arange(1024) / 8, 20 * np.log10(abs(f.weights) + 1e-6), linewidth=0.6)
    print(f"{name:14} ends at {np.mean(errors[-40:]):.1f} dB")
curves.set(title="Error in the path", xlabel="time (s)", ylabel="dB")
curves.legend()
responses.set(title="Learnt taps", xlabel="delay (ms)", ylabel="size (dB)", ylim=(-100, 0))
figure.savefig(arguments.output)
