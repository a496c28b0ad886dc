"""EDF and BDF, through edfio. An output keeps its source's header, annotations and untouched signals."""

import warnings
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..core.checks import Samples
from ..core.extras import require
from .reader import Reader, warn

SUFFIXES = (".edf", ".bdf")
EDF_MAGIC, BDF_MAGIC = b"0       ", b"\xffBIOSEMI"


def require_edfio() -> Any:
    return require("edfio", "edf", "EDF and BDF")


class EdfReader(Reader):
    """The signals at the rate that most of them have. BioSemi's Status channel holds triggers, and is no signal."""

    def __init__(self, path: Path, is_bdf: bool) -> None:
        edfio = require_edfio()
        try:
            self.edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
            signals = {index: one for index, one in enumerate(self.edf.signals) if one.label.lower() != "status"}
            rates = Counter(one.sampling_frequency for one in signals.values())
            is_continuous = self.edf.is_continuous
        except Exception as error:  # a damaged header fails in many ways
            raise ValueError(f"{path} is not an EDF or BDF file, or is damaged: {error}") from None
        if not signals:
            raise ValueError(f"{path} holds no signal")
        rate = max(rates, key=lambda rate: (rates[rate], rate))
        if others := [one.label for one in signals.values() if one.sampling_frequency != rate]:
            warn(f"{path}: only the signals at {rate:g} Hz are read, which leaves out {', '.join(others[:10])}")
        if not is_continuous:
            warn(f"{path} has gaps between its records, which are processed as if they followed each other")
        self._signals = {index: one for index, one in signals.items() if one.sampling_frequency == rate}
        frames = self.edf.num_data_records * next(iter(self._signals.values())).samples_per_data_record
        super().__init__(str(path), len(self._signals), float(rate), frames)
        self.columns = list(self._signals)
        self.names = [one.label or f"channel {index + 1}" for index, one in self._signals.items()]
        self.units = [one.physical_dimension for one in self._signals.values()]

    def next_block(self, count: int) -> Samples:
        stop = min(self.position + count, self.frames or 0)
        if stop <= self.position:
            return np.zeros((0, self.channels))
        slices = [
            one.get_data_slice(self.position / one.sampling_frequency, stop / one.sampling_frequency)
            for one in self._signals.values()
        ]
        return np.column_stack(slices)


def _ascii(text: str, length: int) -> str:
    return text.replace("µ", "u").replace("μ", "u").encode("ascii", "replace").decode()[:length]


def write_edf(
    file: Any, is_bdf: bool, samples: Samples, samplerate: float, source: Reader | None, picks: Sequence[int]
) -> None:
    edfio = require_edfio()
    whole, single = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    if (
        isinstance(source, EdfReader)
        and picks
        and source.samplerate == source.edf.signals[source.columns[0]].sampling_frequency
    ):
        original, cleaned = (
            source.edf,
            {source.columns[pick]: column for pick, column in zip(picks, samples.T, strict=True)},
        )
        if isinstance(original, whole):
            for index, values in cleaned.items():
                signal = original.signals[index]
                fits = min(signal.physical_range) <= values.min() and values.max() <= max(signal.physical_range)
                signal.update_data(values, keep_physical_range=fits and signal.physical_min < signal.physical_max)
            original.write(file)
            return
        signals = [
            single(
                cleaned.get(index, one.data),
                one.sampling_frequency,
                label=_ascii(one.label, 16),
                transducer_type=_ascii(one.transducer_type, 80),
                physical_dimension=_ascii(one.physical_dimension, 8),
                prefiltering=_ascii(one.prefiltering, 80),
            )
            for index, one in enumerate(original.signals)
        ]
        header = {
            name: getattr(original, name) for name in ("patient", "recording", "starttime", "data_record_duration")
        }
        whole(signals, annotations=original.annotations, **header).write(file)
        return

    rate = Fraction(samplerate).limit_denominator(100)
    if abs(rate / samplerate - 1) > 1e-6:
        warn(f"EDF cannot state {samplerate:g} Hz exactly, so the output says {float(rate):g} Hz")
    if spare := -len(samples) % rate.numerator:
        warn(f"EDF holds whole records, so the last value is repeated for {spare / samplerate:.3g} s")
    labels = (
        [(source.names[pick], source.units[pick]) for pick in picks]
        if source and picks
        else [("output", "")] * samples.shape[1]
    )
    with warnings.catch_warnings(action="ignore"):
        signals = [
            single(
                np.pad(values, (0, spare), "edge"),
                float(rate),
                label=_ascii(label, 16),
                physical_dimension=_ascii(unit, 8),
            )
            for values, (label, unit) in zip(samples.T, labels, strict=True)
        ]
    whole(signals, data_record_duration=rate.denominator).write(file)
