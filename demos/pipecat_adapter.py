"""Echo cancellation for a pipecat agent (pip install pipecat-ai).

echo = EchoFilter()
transport = LocalAudioTransport(LocalAudioTransportParams(audio_in_filter=echo, ...))
pipeline = Pipeline([transport.input(), stt, llm, tts, PlaybackTap(echo), transport.output()])
"""

from collections import deque
from itertools import dropwhile
from typing import NamedTuple

import numpy as np
import soxr
from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
from pipecat.frames.frames import FilterControlFrame, FilterEnableFrame, Frame, InterruptionFrame, OutputAudioRawFrame
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor

import clmls_stream as cs


class Sound(NamedTuple):
    samples: np.ndarray
    interruptible: bool


class EchoFilter(BaseAudioFilter):
    """For one microphone. `playback_samplerate` is only a first guess at the synthesiser's."""

    def __init__(self, playback_samplerate: int = 24000) -> None:
        self.playback_samplerate = playback_samplerate
        self.duplex: cs.Duplex | None = None
        self._enabled = True

    async def start(self, sample_rate: int) -> None:
        self._canceller = cs.Canceller(sample_rate, suppress=True)
        self.duplex = cs.Duplex(self._canceller, self.playback_samplerate)
        self._queued: deque[Sound] = deque()
        self._cut: int | None = None  # the queue is to be cleared when this many samples are left in it
        self._after_cut: list[Sound] = []

    async def stop(self) -> None:
        self.duplex = None

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if not self.duplex:
            return audio
        cleaned = self.duplex.heard(audio)  # even when disabled, to stay in step with the loudspeaker
        self._cut_if_due()
        return cleaned if self._enabled else audio

    def play(self, frame: OutputAudioRawFrame) -> None:
        samples = np.frombuffer(frame.audio, "<i2").reshape(-1, frame.num_channels).mean(axis=1) / 32768
        if frame.sample_rate != self.playback_samplerate and self.duplex.stats.queued < 0.01:
            self.playback_samplerate = frame.sample_rate
            self.duplex = cs.Duplex(self._canceller, frame.sample_rate)  # the canceller keeps what it has learnt
        elif frame.sample_rate != self.playback_samplerate:
            samples = soxr.resample(samples, frame.sample_rate, self.playback_samplerate)
        self._queue(Sound(samples, getattr(frame, "interruptible", True)))

    def interrupt(self) -> None:
        """As the transport does: what cannot be interrupted plays on, and the rest is dropped."""
        if self._cut is None:
            self._forget_what_has_sounded()
            self._after_cut = list(dropwhile(lambda sound: not sound.interruptible, self._queued))
            self._cut = sum(len(sound.samples) for sound in self._after_cut) or None
        self._after_cut = [sound for sound in self._after_cut if not sound.interruptible]
        self._cut_if_due()

    def _queue(self, sound: Sound) -> None:
        if self._cut is not None:
            self._after_cut.append(sound)
            return
        self.duplex.played(sound.samples)
        self._queued.append(sound)
        self._forget_what_has_sounded()

    def _forget_what_has_sounded(self) -> None:
        sounded = sum(len(sound.samples) for sound in self._queued) - self._samples_left()
        while self._queued and sounded >= len(self._queued[0].samples):
            sounded -= len(self._queued.popleft().samples)

    def _samples_left(self) -> float:
        return self.duplex.stats.queued * self.playback_samplerate

    def _cut_if_due(self) -> None:
        if self._cut is not None and self._samples_left() <= self._cut:
            self.duplex.clear()
            self._queued.clear()
            sounds, self._cut, self._after_cut = self._after_cut, None, []
            for sound in sounds:
                self._queue(sound)


class PlaybackTap(FrameProcessor):
    """Goes just before the output transport, so that it sees each sound before the loudspeaker does."""

    def __init__(self, echo: EchoFilter) -> None:
        super().__init__()
        self._echo = echo

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        if self._echo.duplex and isinstance(frame, OutputAudioRawFrame):
            self._echo.play(frame)
        elif self._echo.duplex and isinstance(frame, InterruptionFrame):
            self._echo.interrupt()
        await self.push_frame(frame, direction)
