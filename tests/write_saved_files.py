"""Write the fixtures of a format version that has not been released: python -m tests.write_saved_files"""

import numpy as np

from clmls_stream.processor.saving import VERSION
from tests.processors import SAVED
from tests.support import ROOT

folder, continuations = ROOT / f"tests/saved/version-{VERSION}", {}
folder.mkdir(exist_ok=True)
for name, (make, signal, run) in SAVED.items():
    processor, frames = make(), signal(9000)
    run(processor, frames[:6000])
    processor.save(folder / f"{name}.npz")
    continuations[name] = run(processor, frames[6000:6200])
np.savez(folder / "continuations.npz", **continuations)
