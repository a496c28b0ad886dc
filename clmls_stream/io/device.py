"""A sound device as two rings, which rtmixer's C callback fills and drains. No Python runs on the audio thread."""

import atexit
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import Samples

_RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)
_CLOSE_PATIENCE = 0.5  # seconds


class DeviceError(OSError):
    """A sound device cannot be opened, or has stopped."""


def portaudio() -> tuple[Any, Any]:
    """The sounddevice and rtmixer modules."""
    try:
        import rtmixer
        import sounddevice
    except (OSError, ImportError) as error:
        raise DeviceError(
            f"live audio needs PortAudio ({error}). Install it: apt install libportaudio2, or brew install portaudio"
        ) from None
    return sounddevice, rtmixer


def list_devices() -> list[dict[str, Any]]:
    sounddevice = portaudio()[0]
    defaults = dict(zip(("input", "output"), sounddevice.default.device, strict=True))
    devices = [
        {
            "index": index,
            "name": device["name"],
            "api": sounddevice.query_hostapis(device["hostapi"])["name"],
            "inputs": device["max_input_channels"],
            "outputs": device["max_output_channels"],
            "samplerate": device["default_samplerate"],
            "default": [kind for kind, default in defaults.items() if default == index],
        }
        for index, device in enumerate(sounddevice.query_devices())
    ]
    if not devices:
        raise DeviceError(
            "no sound devices were found. Plug one in, or start your sound server (PipeWire, PulseAudio or JACK); "
            "`clmls-stream cancel` needs none"
        )
    return devices


def find_device(choice: str | int | None, kind: str) -> dict[str, Any]:
    """By number, or by words of its name and host API. `kind` is "input" or "output"."""
    able = [device for device in list_devices() if device[kind + "s"]]
    wanted = str(choice).casefold()
    if choice is None:
        matches = [device for device in able if kind in device["default"]]
    elif wanted.isdecimal():
        matches = [device for device in able if device["index"] == int(wanted)]
    else:
        matches = [device for device in able if device["name"].casefold() == wanted] or [
            device
            for device in able
            if all(word in f"{device['name']} {device['api']}".casefold() for word in wanted.split())
        ]
    if len(matches) == 1:
        return matches[0]
    listing = "; ".join(f"{device['index']}: {device['name']} ({device['api']})" for device in matches or able)
    problem = (
        f"there is no default {kind} device"
        if choice is None
        else f"{'more than one' if matches else 'no'} {kind} device matches {choice!r}"
    )
    raise DeviceError(
        f"{problem}. Choose by number from: {listing}" if listing else f"{problem}, and no device has {kind}s"
    )


def _check(device: dict[str, Any], kind: str, channels: int, samplerate: float) -> None:
    sounddevice = portaudio()[0]
    if channels > device[kind + "s"]:
        hint = ". With one microphone, use --play or --hum" if device[kind + "s"] == 1 and kind == "input" else ""
        raise DeviceError(
            f"{device['name']} has {device[kind + 's']} {kind} channel(s), but {channels} are needed{hint}"
        )

    def works(rate: float) -> bool:
        try:
            getattr(sounddevice, f"check_{kind}_settings")(device["index"], channels, "float32", samplerate=rate)
        except sounddevice.PortAudioError:
            return False
        return True

    if not works(samplerate):
        rates = ", ".join(f"{rate:g}" for rate in sorted({*_RATES, device["samplerate"]}) if works(rate))
        advice = f"it can do {rates} Hz" if rates else "is another program using it?"
        raise DeviceError(f"{device['name']} cannot do {samplerate:g} Hz with {channels} {kind} channel(s); {advice}")


class Device:
    """Input and output rings, for one thread. What is written has one channel, or one for each output."""

    def __init__(
        self,
        source: str | int | None,
        sink: str | int | None,
        samplerate: float,
        picks: Sequence[int],
        latency: float,
    ) -> None:
        self._sounddevice, rtmixer = portaudio()
        recorder, player = find_device(source, "input"), find_device(sink, "output")
        self.name, self.samplerate, self.outputs = recorder["name"], samplerate, min(2, player["outputs"])
        self._picks, inputs = [pick + 1 for pick in picks], max(picks) + 1
        _check(recorder, "input", inputs, samplerate)
        _check(player, "output", self.outputs, samplerate)
        size = 1 << int(samplerate * (4 + 2 * latency)).bit_length()
        self._incoming, self._outgoing = (
            rtmixer.RingBuffer(4 * len(picks), size),
            rtmixer.RingBuffer(4 * self.outputs, size),
        )
        settings = {"samplerate": samplerate, "latency": latency / 4}
        self._streams: list[Any] = []
        try:
            if recorder["index"] == player["index"]:
                self._streams.append(
                    rtmixer.MixerAndRecorder(device=recorder["index"], channels=(inputs, self.outputs), **settings)
                )
            else:
                self._streams.append(rtmixer.Recorder(device=recorder["index"], channels=inputs, **settings))
                self._streams.append(rtmixer.Mixer(device=player["index"], channels=self.outputs, **settings))
        except self._sounddevice.PortAudioError as error:
            self.close()
            raise DeviceError(f"cannot open {self.name}: {error}") from None
        self._recording = self._streams[0].record_ringbuffer(self._incoming, self._picks)
        self._playback: Any = None
        self._earlier_xruns, self._last_read = 0, time.monotonic()
        self.lost_input = 0

    def start(self) -> None:
        try:
            for stream in self._streams:
                stream.start()
        except self._sounddevice.PortAudioError as error:
            raise DeviceError(f"cannot start {self.name}: {error}") from None
        self._last_read = time.monotonic()

    @property
    def waiting(self) -> int:
        """Frames recorded and not yet read."""
        return int(self._incoming.read_available)

    @property
    def queued(self) -> int:
        """Frames written and not yet played."""
        return int(self._outgoing.read_available)

    @property
    def period(self) -> int:
        """Frames in one callback, on the side where that is more."""
        actions = filter(None, (self._recording, self._playback))
        return max(int(action.done_frames // max(1, action.stats.blocks)) for action in actions)

    @property
    def xruns(self) -> int:
        """Callbacks in which the driver itself reported a loss."""
        return self._earlier_xruns + sum(map(_xruns, (self._recording, self._playback), ("input", "output")))

    @property
    def playing(self) -> bool:
        """False once the output has run dry: rtmixer then ends the action."""
        return self._playback is not None and self._playback in self._streams[-1].actions

    def read(self) -> Samples:
        ended = self._recording not in self._streams[0].actions
        frames = np.frombuffer(self._incoming.read(), np.float32).reshape(-1, len(self._picks))
        now = time.monotonic()
        if ended:  # the ring filled up, and nobody counted what came after
            self.lost_input += max(1, int((now - self._last_read) * self.samplerate) - len(frames))
            self._earlier_xruns += _xruns(self._recording, "input")
            self._recording = self._streams[0].record_ringbuffer(self._incoming, self._picks)
        self._last_read = now
        return frames

    def write(self, frames: Samples) -> None:
        self._outgoing.write(np.broadcast_to(frames, (len(frames), self.outputs)).astype(np.float32, order="C"))

    def restart(self, frames: Samples) -> int:
        """Play again, starting with `frames`. Returns how many stale frames were thrown away."""
        stale = self.queued
        self._outgoing.advance_read_index(stale)
        self.write(frames)
        self._earlier_xruns += _xruns(self._playback, "output")
        self._playback = self._streams[-1].play_ringbuffer(self._outgoing)
        return stale

    def close(self) -> None:
        """Never hangs, though PortAudio does once its sound server has died."""

        def close_streams() -> None:
            for stream in self._streams:
                stream.close()

        closer = threading.Thread(target=close_streams, daemon=True)
        closer.start()
        closer.join(_CLOSE_PATIENCE)
        if closer.is_alive():
            atexit.unregister(self._sounddevice._exit_handler)  # it would hang in the same way


def _xruns(action: Any, kind: str) -> int:
    return (
        int(getattr(action.stats, kind + "_overflows") + getattr(action.stats, kind + "_underflows")) if action else 0
    )
