"""Clean an MNE `Raw` of mains hum and eye artefacts, and keep its events (pip install mne).

Give it any recording that MNE reads, with its eye channels typed as EOG. Without one, it makes one up.
"""

import argparse

import mne
import numpy as np
from scipy import signal

import clmls_stream as cs


def clean(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """A copy in which only the EEG and EOG channels have changed."""
    raw, rate = raw.copy().load_data(), raw.info["sfreq"]
    hum = cs.HumCanceller(rate, raw.info["line_freq"] or "auto")
    # MNE has time on the last axis, and we have it on the first.
    raw.apply_function(lambda data: cs.replay(hum, data.T, prime=True).T, ["eeg", "eog"], channel_wise=False)
    eyes = raw.get_data("eog").T

    def without_eyes(data: np.ndarray) -> np.ndarray:
        groups = np.array_split(data, -(-len(data) // 64))  # a canceller takes 64 primaries
        cancellers = (cs.Canceller(rate, references=eyes.shape[1], channels=len(group)) for group in groups)
        cleaned = (cs.replay(one, group.T, eyes, prime=True) for one, group in zip(cancellers, groups, strict=True))
        return np.column_stack(list(cleaned)).T

    return raw.apply_function(without_eyes, "eeg", channel_wise=False)


def made_up() -> tuple[mne.io.RawArray, np.ndarray]:
    """A minute of EEG with blinks, hum and triggers; and the brain's part alone."""
    rng, time = np.random.default_rng(0), np.arange(60 * 250) / 250
    brain = 2e-6 * signal.lfilter([1], [1, -0.9], rng.standard_normal((4, len(time))))
    blinks = 3e-4 * np.convolve(rng.random(len(time)) < 0.002, np.hanning(60), "same")
    hum, triggers = 3e-5 * np.sin(2 * np.pi * 50 * time), time % 2 > 1.95
    eeg = brain + np.outer([0.5, 0.3, 0.2, 0.1], blinks) + hum
    info = mne.create_info(["Fp1", "Fz", "Cz", "Pz", "EOG", "STI"], 250, ["eeg"] * 4 + ["eog", "stim"])
    return mne.io.RawArray(
        np.vstack([eeg, blinks + hum + 1e-6 * rng.standard_normal(len(time)), triggers]), info
    ), brain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", nargs="?")
    parser.add_argument("-o", "--output", help="a name that ends in _raw.fif")
    options = parser.parse_args()
    mne.set_log_level("warning")
    raw, brain = (mne.io.read_raw(options.recording), None) if options.recording else made_up()
    cleaned = clean(raw)
    if options.output:
        cleaned.save(options.output)
    if brain is not None:
        before, after = (np.var(one.get_data("eeg") - brain) for one in (raw, cleaned))
        events = [mne.find_events(one) for one in (raw, cleaned)]
        print(f"The artefacts fell by {10 * np.log10(before / after):.1f} dB")
        print(f"{len(events[1])} events, {'unchanged' if np.array_equal(*events) else 'CHANGED'}")


if __name__ == "__main__":
    main()
