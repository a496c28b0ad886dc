"""Echo cancellation for a pipecat agent (pip install pipecat-ai).

echo = EchoFilter()
transport = LocalAudioTransport(LocalAudioTransportParams(audio_in_filter=echo, ...))
pipeline = Pipeline([transport.input(), stt, llm, tts, PlaybackTap(echo), transport.output()])
"""

from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
from pipecat.frames.frames import FilterControlFrame, Frame, InterruptionFrame, OutputAudioRawFrame
from pipecat.processors.frame_processor import FrameDirection, FrameProcessor

import clmls_stream as cs


class EchoFilter(BaseAudioFilter):
    """For one microphone and one channel of speech, at the rate that the synthesiser makes."""

    def __init__(self, playback_samplerate: int = 24000) -> None:
        self.playback_samplerate = playback_samplerate
        self.duplex: cs.Duplex | None = None

    async def start(self, sample_rate: int) -> None:
        self.duplex = cs.Duplex(cs.Canceller(sample_rate, suppress=True), self.playback_samplerate)

    async def stop(self) -> None:
        self.duplex = None

    async def process_frame(self, frame: FilterControlFrame) -> None:
        """There is nothing to set."""

    async def filter(self, audio: bytes) -> bytes:
        return self.duplex.heard(audio) if self.duplex else audio


class PlaybackTap(FrameProcessor):
    """Goes just before the output transport, so that it sees each sound before the loudspeaker does."""

    def __init__(self, echo: EchoFilter) -> None:
        super().__init__()
        self._echo = echo

    async def process_frame(self, frame: Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        duplex, rate = self._echo.duplex, self._echo.playback_samplerate
        if duplex and isinstance(frame, OutputAudioRawFrame):
            if (frame.sample_rate, frame.num_channels) != (rate, 1):
                raise ValueError(f"EchoFilter expects one channel at {rate} Hz, got {frame}")
            duplex.played(frame.audio)
        elif duplex and isinstance(frame, InterruptionFrame):
            duplex.clear()
        await self.push_frame(frame, direction)
