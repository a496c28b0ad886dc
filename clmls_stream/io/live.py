"""Run a canceller on a sound device."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..audio.canceller import Canceller
from ..audio.hum import HumCanceller
from ..core import checks
from ..core.atomic import PathLike
from ..core.checks import Samples
from ..stream.ring import RingBuffer
from .device import Device, DeviceError
from .playout import Monitor, Player
from .reading import open_recording
from .replay import Aligned, Resampled
from .writing import Output, Write, open_output

_POLL = 0.001  # seconds
_SILENT_DEVICE = 1.5  # seconds without a callback before the device counts as gone
_SWITCH_INTERVAL = 0.0005  # a busy Python thread may keep the interpreter this long, each time that we need it
_RECORDING_BACKLOG = 10  # seconds that the disk may fall behind


@dataclass(frozen=True)
class LiveStats:
    """`latency` is the seconds that the rings and the processor add to the device's own.

    `levels_db` is each input channel and then the output, in dBFS. `load` is the share of the time spent
    processing. `dropouts` counts gaps, `lost_frames` the frames lost in them, and `slipped_frames` those
    added or removed to follow a second clock.
    """

    frames: int
    latency: float
    levels_db: tuple[float, ...]
    load: float
    dropouts: int
    lost_frames: int
    slipped_frames: int


class Live:
    """Clean a device's input and play the result, for as long as the `with` block lasts.

    `channels` are the device's inputs, from 0: the primary, then the references. `latency` is the slack,
    in seconds, that the worker has. With `play`, that file is played and is the reference, and the
    microphone is not played back. `record` saves the cleaned signal and `record_raw` what went in. Set
    `bypass` to hear the primary as it is.
    """

    def __init__(
        self,
        processor: Canceller | HumCanceller,
        device: str | int | None = None,
        *,
        output_device: str | int | None = None,
        channels: Sequence[int] | None = None,
        latency: float = 0.04,
        duration: float | None = None,
        play: PathLike | None = None,
        record: PathLike | None = None,
        record_raw: PathLike | None = None,
    ) -> None:
        if not isinstance(processor, Canceller | HumCanceller):
            raise TypeError(f"processor must be a Canceller or a HumCanceller, got {type(processor).__name__}")
        self._references = processor.references if isinstance(processor, Canceller) else 0
        if play is not None and not self._references:
            raise ValueError("play needs a Canceller: a HumCanceller takes no reference")
        needed = 1 if play is not None else 1 + self._references
        self._picks = [
            checks.whole("a channel", c, 0, checks.MAX_CHANNELS)
            for c in (range(needed) if channels is None else channels)
        ]
        if len(self._picks) != needed:
            raise ValueError(f"this processor needs {needed} input channel(s), got {len(self._picks)}")
        self._processor, self._rate = processor, processor.samplerate
        self._devices = device, device if output_device is None else output_device
        self._latency, self._play, self._paths = (
            checks.positive("latency", latency, 10),
            play,
            (record, record_raw),
        )
        self._limit = 1 << 62 if duration is None else round(checks.positive("duration", duration) * self._rate)
        self.bypass = False
        self._queued = self._unplayed = 0
        self._frames, self._load, self._bypassed = 0, 0.0, 0.0
        self._powers, self._dry = np.zeros(2 + self._references), np.zeros(processor.latency)
        self._aligned = Aligned(processor.latency)
        self._backlog = RingBuffer(int(_RECORDING_BACKLOG * self._rate), 2 + self._references)
        self._stop, self._done, self._pause = threading.Event(), threading.Event(), threading.RLock()
        self._error: BaseException | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        self._processor._warm_up(1 + self._references)
        with ExitStack() as resources:
            source = None if self._play is None else resources.enter_context(open_recording(self._play))
            self._device = Device(*self._devices, self._rate, self._picks, self._latency)
            resources.callback(self._device.close)  # last of all: the files must be whole even if it hangs
            self._playout: Monitor | Player
            if source is None:
                self._playout = Monitor(self._device, self._latency)
            else:
                source._known_rate()
                if self._references not in (1, source.channels):
                    raise ValueError(
                        f"{source.name} has {source.channels} channel(s), but there are {self._references} references"
                    )
                self._playout = Player(
                    self._device, Resampled(source, range(source.channels), self._rate), self._references
                )
            writers = [
                resources.enter_context(open_output(path, Output(count, self._rate)))
                for path, count in zip(self._paths, (1, 1 + self._references), strict=True)
            ]
            resources.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
            self._device.start()
            for job in (lambda: self._record(*writers), self._work):
                thread = threading.Thread(target=self._guarded, args=(job,), daemon=True)
                thread.start()
                resources.callback(thread.join)
            resources.callback(self._stop.set)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._resources.close()  # as a success, whatever happened: what has been recorded is kept
        if self._error and kind is None:
            raise self._error

    def wait(self, timeout: float | None = None) -> bool:
        """True once the duration or the played file has ended, or False after `timeout`. Raises what went wrong."""
        done = self._done.wait(timeout)
        if self._error:
            raise self._error
        return done

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Hold the worker between two blocks, to change or save the processor. Be quicker than `latency`."""
        with self._pause:
            yield

    @property
    def stats(self) -> LiveStats:
        playout, lost_input = self._playout, self._device.lost_input
        return LiveStats(
            self._frames,
            (playout.in_flight + self._processor.latency) / self._rate,
            tuple((10 * np.log10(self._powers + 1e-12)).tolist()),
            self._load,
            playout.dropouts + self._device.xruns,
            playout.lost + lost_input + self._backlog.dropped,
            playout.slipped,
        )

    def _guarded(self, job: Callable[[], object]) -> None:
        try:
            job()
        except BaseException as error:
            self._error = self._error or error
            self._stop.set()

    def _work(self) -> None:
        self._guarded(self._pump)
        self._guarded(lambda: self._process(np.zeros((self._processor.latency, 1 + self._references))))
        self._done.set()

    def _pump(self) -> None:
        silent = 0.0
        while not self._stop.is_set() and self._frames < self._limit:
            # All that waits goes in one batch, which is how the worker catches up after a stall.
            frames = self._device.read()[: self._limit - self._frames]
            now = time.monotonic()
            if len(frames):
                self._step(frames)
                share = min(1, len(frames) / self._rate)
                self._load += share * ((time.monotonic() - now) * self._rate / len(frames) - self._load)
                silent = 0.0
                if isinstance(self._playout, Player) and self._playout.finished:
                    break
            elif silent > _SILENT_DEVICE:
                raise DeviceError(
                    f"{self._device.name} has stopped delivering sound: was it unplugged, or its server stopped?"
                )
            else:
                time.sleep(_POLL)
                silent += min(time.monotonic() - now, 0.1)  # time spent suspended is not the device's fault

    def _step(self, frames: Samples) -> None:
        queued = self._device.queued
        if isinstance(self._playout, Player):
            frames = np.hstack([frames, self._playout.played_during(len(frames))])
        cleaned = self._process(frames)
        if isinstance(self._playout, Monitor):
            self._playout.send(self._audible(frames[:, 0], cleaned))
        self._frames += len(frames)
        # Input has come, so a queue that has not shrunk means that the output alone has stopped.
        self._unplayed = self._unplayed + len(frames) if queued >= self._queued > 0 else 0
        self._queued = self._device.queued
        if self._unplayed > _SILENT_DEVICE * self._rate and self._device.playing:
            raise DeviceError("the output device has stopped playing: was it unplugged?")
        powers = np.append(np.mean(frames**2, axis=0), np.mean(cleaned**2))
        self._powers += min(1, 4 * len(frames) / self._rate) * (np.nan_to_num(powers, posinf=0) - self._powers)

    def _process(self, frames: Samples) -> Samples:
        with self._pause:
            cleaned = self._processor._process_frames(frames).reshape(-1)
        if any(path is not None for path in self._paths):
            self._backlog.write(np.column_stack(self._aligned.add(frames, cleaned)))
        return cleaned

    def _audible(self, primary: Samples, cleaned: Samples) -> Samples:
        """The cleaned signal or the equally late primary, with a 10 ms fade between them."""
        dry = np.concatenate([self._dry, primary])
        self._dry = dry[len(primary) :]
        if not (self.bypass or self._bypassed):
            return cleaned
        slope = (100 if self.bypass else -100) / self._rate
        share = np.clip(self._bypassed + slope * np.arange(1, len(primary) + 1), 0, 1)
        self._bypassed = share[-1]
        return np.asarray(cleaned + share * (np.nan_to_num(dry[: len(primary)], posinf=0, neginf=0) - cleaned))

    def _record(self, write_cleaned: Write, write_raw: Write) -> None:
        while True:
            done = self._done.wait(0.1)
            frames = self._backlog.read()
            for write, columns in ((write_cleaned, slice(-1, None)), (write_raw, slice(-1))):
                if len(frames):
                    write(frames[:, columns])
            if done:
                return
