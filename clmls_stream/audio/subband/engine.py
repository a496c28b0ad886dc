"""The subband engine's buffers, and what is done to them between frames."""

import math
from functools import partial

import numpy as np

from ...core import bands, checks
from ...core.checks import Samples
from ...core.kernels.jit import Direct
from ...core.kernels.lanes import aligned_zeros
from ...core.kernels.target import FLOATS
from ...core.state import State
from .. import path_gain
from ..notch import Notches
from . import layout, packing
from .driver import run
from .layout import SEARCH_BANDS, SEARCH_FRAMES, SEARCH_STEPS, Band, Common, Gain
from .response import make_scratch, write_responses
from .suppressor import NOISE_OFFSETS
from .timing import retake_spectra
from .tuning import TUNING

DEFAULT_TAIL = 0.25  # seconds
_FRAME = 0.016  # seconds, at most
_LEAD = 3  # taps kept ahead of the direct sound, which a frame smears out both ways
_RUMBLE_BANDS = 3  # room noise below 190 Hz says nothing about echo or talkers
_RELEARN = 0.05  # the share of the prior that comes back when the delay has changed and the path was not found again
_WIDE_BAND, _TREBLE_TAIL = 8000, 0.064  # Hz, and the seconds that are filtered above it by default, under a suppressor
# Single precision cannot hold a path whose gain is far from 1, so such a reference is scaled by a gear or its inverse.
_GEAR, _OUT_OF_REACH, _FAINTEST = 2.0**40, 1e9, 1e-12  # amplitudes
_RUN = Direct(run)


class SubbandEngine:
    def __init__(
        self,
        samplerate: float,
        channels: int,
        references: int,
        tail: float | None,
        max_delay: float,
        protect: tuple[float, ...],
        suppress: bool,
    ) -> None:
        checks.number("samplerate, for the subband engine,", samplerate, 2000, 1e6)
        self.hop = hop = bands.hop_for(int(_FRAME * samplerate))
        self._size = size = bands.OVERLAP * hop
        self.latency, self._suppress, count = size - 1, suppress, size // 2 + 1
        seconds = tail or DEFAULT_TAIL
        self._length = length = _LEAD + math.ceil(seconds * samplerate / hop)
        reach = math.ceil(1.1 * max_delay * samplerate / hop)
        self._longest_offset, width = reach * hop, bands.padded(count)
        checks.whole("tail × samplerate × channels × references", length * hop * channels * references, 1, 1 << 24)

        def floats(*shape: int) -> Samples:
            return aligned_zeros(shape, np.float32)

        turns = (
            np.outer(np.arange(SEARCH_BANDS), np.arange(SEARCH_STEPS) / SEARCH_STEPS - 0.5) * 2 * np.pi / bands.OVERLAP
        )
        random = 2 * np.pi * np.random.default_rng(0).random(NOISE_OFFSETS + count + 16)
        analysis, synthesis = bands.windows(size)
        loudness = (size * (analysis @ analysis) * (synthesis @ synthesis) / hop) ** -0.5  # frames add up in power
        self._buffers = b = layout.Buffers(
            tuning=TUNING,
            bank=bands.make_bank(hop),
            running=np.zeros(1, layout.RUNNING),
            microphones=np.zeros(channels, layout.MICROPHONE),
            places=np.zeros(references, layout.PLACE),
            tracks=np.zeros((channels, references), path_gain.TRACK),
            lines=np.zeros((channels + references, (reach + length + 2) * hop + size)),
            pending=floats(channels, size),
            common=floats(len(Common), width),
            bands=floats(channels, len(Band), width),
            steps=floats(channels, 2, len(layout.Step), width),
            gains=floats(channels, references, len(Gain), width),
            lengths=np.full(width // FLOATS, length),
            priors=np.full((references, length), 1 / length, np.float32),
            taps=floats(channels, references, 3, width // FLOATS, length * layout.TAP),
            spectra=floats(references, width // FLOATS, (length + 1) * layout.SLOT),
            scouts=floats(references, min(width, SEARCH_BANDS) // FLOATS, length * layout.SLOT),
            predicted=floats(reach + 1 + SEARCH_FRAMES, 2 * SEARCH_BANDS),
            recent=floats(SEARCH_FRAMES + 2, 3 * SEARCH_BANDS),
            phases=np.vstack([np.cos(turns), -np.sin(turns)]).astype(np.float32),
            noise=(loudness * np.array([np.cos(random), np.sin(random)])).astype(np.float32),
        )
        tuning, centres = TUNING[0], np.array(protect) * size / samplerate
        b.common[Common.omega, :count] = np.linspace(0, np.pi, count)
        b.common[Common.audible, _RUMBLE_BANDS:count] = 1
        b.common[Common.spared, :count] = (abs(np.subtract.outer(np.arange(count), centres)) < 2.5).any(axis=1)
        b.bands[:, Band.leak], b.bands[:, Band.splatter] = tuning["first_leak"], tuning["first_splatter"]
        b.bands[:, Band.gain] = b.gains[:, :, Gain.prior] = 1
        b.microphones["gate"], b.microphones["shrink"], b.microphones["patience"] = 1, 1, tuning["first_patience"]
        b.microphones["least_misfit"] = tuning["first_misfit"]
        self._by_tap()[:, :, : layout.KEPT, :, :, 2] = tuning["prior"] / length
        if suppress and tail is None and samplerate > 2 * _WIDE_BAND:
            first = 16 * math.ceil(_WIDE_BAND * size / samplerate / 16)  # the same band at every vector width
            b.lengths[first // FLOATS :] = min(length, _LEAD + math.ceil(_TREBLE_TAIL * samplerate / hop))
        self._notches = Notches(protect, samplerate, references, seconds)
        self._gears, self._is_geared = np.ones(references), False
        self._scratch, self._write_responses = make_scratch(size, length, width), Direct(write_responses)
        self._blank = partial(SubbandEngine, samplerate, channels, references, tail, max_delay, protect, suppress)

    def _by_tap(self) -> Samples:
        """A view as (microphone, reference, filter, group, tap, real or imaginary or uncertainty, lane)."""
        return self._buffers.taps.reshape(*self._buffers.taps.shape[:-1], -1, 3, FLOATS)

    def state(self) -> State:
        return packing.unpack(self._buffers) | {"notches": self._notches.memory, "gears": self._gears}

    def restore(self, state: State) -> None:
        own = dict(state)
        self._notches.memory[...] = own.pop("notches")
        self._gears[:] = own.pop("gears")
        self._is_geared = bool((self._gears != 1).any())
        packing.pack(own, self._buffers)

    def process(self, frames: Samples, adapt: bool) -> tuple[Samples, Samples]:
        """Return the primaries, late by `latency`, and what is to be taken from them."""
        shape = len(frames), len(self._buffers.pending)
        primary, removed = np.empty(shape), np.empty(shape)
        if self._is_geared:
            frames = (frames * np.r_[np.ones(shape[1]), self._gears]).clip(-checks.LARGEST_SOUND, checks.LARGEST_SOUND)
        _RUN.call(
            self._buffers, self._notches.apply(frames), primary, removed, self._longest_offset, adapt, self._suppress
        )
        return primary, removed

    def match_levels(self, frames: Samples) -> None:
        """Until a path has been found, start again in another gear if these frames show that one is needed."""
        b = self._buffers
        if not b.running["kept"][0]:
            levels = np.sqrt(np.einsum("nc,nc->c", frames, frames) / len(frames))
            primary, references = levels[: len(b.pending)].max(), levels[len(b.pending) :]
            ratios = primary / np.maximum(references, _FAINTEST)
            is_lost = (references > _FAINTEST) & (
                np.maximum(ratios / self._gears, self._gears / (ratios + 1e-300)) > _OUT_OF_REACH
            )
            wanted = np.where(ratios > _OUT_OF_REACH, _GEAR, np.where(ratios < 1 / _OUT_OF_REACH, 1 / _GEAR, 1))
            if primary > _FAINTEST and (is_lost & (wanted != self._gears)).any():
                self.restore(self._blank().state() | {"gears": np.where(is_lost, wanted, self._gears)})

    def prepare(self) -> None:
        retake_spectra(self._buffers)

    @property
    def is_adapting(self) -> bool:
        return bool(self._buffers.microphones["activity"].max() > 1e-3)

    @property
    def fits(self) -> bool:
        """Whether the estimate is, for now, most of what the lead microphone hears."""
        b = self._buffers
        return bool(b.microphones["steady_fit"][b.running["lead"][0]] > TUNING["worth_keeping"][0])

    @property
    def moves(self) -> int:
        """How often the path has been found again at another delay."""
        return int(self._buffers.running["moves"][0])

    def delay(self, reference: int) -> float | None:
        """In samples, once the reference is aligned."""
        offset, direct, aligned = self._buffers.places[reference].item()
        return offset + direct + float(self._buffers.running["lag"][0]) if aligned else None

    def lead_with(self, channel: int) -> None:
        running = self._buffers.running
        if running["lead"][0] != channel:
            running["lead"], running["kept"] = channel, 0

    def expect_echo(self) -> None:
        """Keep a suppressor that is still on its first guard there a little longer."""
        microphones = self._buffers.microphones
        waiting = (microphones["patience"] > 0) & (microphones["presence"] == 0)
        microphones["patience"][waiting] = np.maximum(microphones["patience"][waiting], TUNING["hinted_patience"])

    def align(self, reference: int, delay: int) -> None:
        """An echo is heard at this delay. Keep the direct sound near the start of the taps, and expect a decay."""
        b, hop, length, known = self._buffers, self.hop, self._length, self.delay(reference)
        offset, aligned = int(b.places["offset"][reference]), known is not None
        absent = b.microphones["presence"] == 0
        b.microphones["presence"] = 1
        if known is not None and (abs(delay - known) <= hop / 4 or self.fits):
            return
        b.microphones["patience"][absent | (not aligned)] = TUNING["found_patience"][0]
        b.microphones["least_misfit"] = np.minimum(b.microphones["least_misfit"], TUNING["first_misfit"])
        shift = round((delay - offset) / hop) - _LEAD
        shift = min(max(shift, -(offset // hop)), (self._longest_offset - offset) // hop)
        direct = delay - offset - shift * hop
        after = np.arange(length) - direct / hop
        prior = np.exp(-np.where(after < 0, -0.7, min(TUNING["decay"][0], 8.5 / length)) * after.clip(-50, None)) + 1e-3
        prior /= prior.sum()

        taps, first, last = self._by_tap()[:, reference], max(0, -shift), min(length, length - shift)
        if shift:
            taps *= (np.arange(length) < b.lengths[:, None])[:, :, None, None]  # those beyond have not been tended
            taps[:, :, :, first : max(first, last)] = taps[:, :, :, first + shift : max(first, last) + shift].copy()
            taps[:, :, :, :first] = taps[:, :, :, max(0, last) :] = b.predicted[:] = 0
        fresh = np.ones(length)
        fresh[first : max(first, last)] = _RELEARN if aligned else 1
        gain = b.gains[:, reference, Gain.prior].reshape(len(taps), 1, -1, 1, FLOATS)
        uncertainty = taps[:, : layout.KEPT, :, :, 2]
        if not aligned:
            uncertainty[:] = 0
        uncertainty += (TUNING["prior"][0] * fresh * prior).astype(np.float32)[:, None] * gain
        b.priors[reference], b.places[reference] = prior, (offset + shift * hop, direct, 1)
        b.steps[:, :, : layout.Step.noise] = 0  # they were planned for the old taps
        retake_spectra(b)

    def rewind(self) -> None:
        """Go back to the start of the stream, with all that has been learnt."""
        b = self._buffers
        b.running["lag"] -= b.running["drift"] * (b.running["samples"] // self.hop)
        whole = max(round(b.running["lag"][0]), -b.places["offset"].min())
        b.places["offset"] = np.minimum(b.places["offset"] + whole, self._longest_offset)
        b.running["lag"] -= whole
        b.running["samples"] = b.steps[:, :, : layout.Step.noise] = self._notches.memory[...] = 0
        for history in (b.lines, b.pending, b.spectra, b.scouts, b.predicted, b.recent):
            history[...] = 0

    def copy_response(self, starts: Samples, length: int, paths: Samples) -> None:
        """Fill each microphone's row with `length` samples of its paths, from each reference's start on, in turns."""
        self._write_responses.call(self._buffers, self._scratch, starts, length, paths)
        if self._is_geared:
            paths[:, : length * len(starts)] *= np.tile(self._gears, length)

    def response(self) -> Samples:
        """As (samples, references, microphones)."""
        b = self._buffers
        length, references = int(b.places["offset"].max()) + self._length * self.hop, len(b.places)
        paths = np.empty((len(b.pending), length * references))
        self.copy_response(np.zeros(references, np.int64), length, paths)
        return paths.T.reshape(length, references, -1)
