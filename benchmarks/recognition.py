"""Which output suits a speech recogniser: python -m benchmarks.recognition. It needs torch and transformers."""

import re

import numpy as np

from . import measures, peers
from .tables import table

MODEL = "openai/whisper-tiny"


def word_errors(heard: list[str], said: list[str]) -> int:
    """Words inserted, dropped or changed."""
    costs = list(range(len(heard) + 1))
    for count, word in enumerate(said, 1):
        before, costs = costs, [count]
        for index, other in enumerate(heard):
            costs.append(min(before[index] + (word != other), before[index + 1] + 1, costs[-1] + 1))
    return costs[-1]


def main() -> None:
    transformers = peers.module("transformers")
    processor = transformers.AutoProcessor.from_pretrained(MODEL)
    model = transformers.AutoModelForSpeechSeq2Seq.from_pretrained(MODEL)

    def words(sounds: list[np.ndarray]) -> list[list[str]]:
        scaled = [0.3 * sound / abs(sound).max() for sound in sounds]
        features = processor(scaled, sampling_rate=measures.RATE, return_tensors="pt").input_features
        texts = processor.batch_decode(
            model.generate(features, language="en", max_new_tokens=24), skip_special_tokens=True
        )
        return [re.findall(r"[a-z']+", text.lower()) for text in texts]

    late, devices = slice(-3 * measures.RATE, None), [measures.pair(name) for name in measures.devices()]
    talkers = [measures.quiet_talker(microphone, seed) for seed, (microphone, _) in enumerate(devices)]
    said = words([talker[late] for talker in talkers])  # what the model makes of the talker alone stands for the truth
    rows = []
    for name, gain in ("as loud as the echo", 10**0.5), ("10 dB under it", 1):
        rates = []
        for cancel in measures.ours(), measures.ours(suppress=True):
            heard = words([cancel(m + gain * talker, r)[late] for (m, r), talker in zip(devices, talkers, strict=True)])
            rates.append(round(100 * sum(map(word_errors, heard, said)) / sum(map(len, said))))
        rows.append((f"a talker {name}", *rates))
    table(["Words wrong, %", "Linear", "Suppressed"], rows)


if __name__ == "__main__":
    main()
