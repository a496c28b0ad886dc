"""Where sound goes in the server at one moment, and so which devices are safe and right to listen to."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from ..rings import DeviceError

OWNER = "clmls_stream.owner"  # a property of all that a virtual microphone makes
_NONE = (None, 2**32 - 1)  # the index of no client, module or device
Link = tuple[str, str]  # the names of two nodes


def _makers(thing: Any, with_client: bool) -> list[Hashable]:
    """What a filter's two ends have in common. A program's streams all have the module of the protocol."""
    makers: list[Hashable] = [("group", group)] if (group := thing.proplist.get("node.link-group")) else []
    if (client := getattr(thing, "client", None)) not in _NONE:
        return makers + [("client", client)] * with_client
    return makers + [("module", thing.owner_module)] * (thing.owner_module not in _NONE)


class Routes:
    """It waits `pause` seconds before each question, so that a worker can have the interpreter in between.

    `defaults` is a `server_info` to believe over this connection's own.
    """

    def __init__(self, server: Any, links: Iterable[Link], pause: float = 0, defaults: Any = None) -> None:
        def ask(question: Callable[[], Any]) -> Any:
            time.sleep(pause)
            return question()

        self._defaults = defaults or ask(server.server_info)
        self._recording, self._playing = ask(server.source_output_list), ask(server.sink_input_list)
        self._sources = {source.index: source for source in ask(server.source_list)}
        self._sinks = {sink.index: sink for sink in ask(server.sink_list)}
        self._next: dict[Hashable, list[Hashable]] = defaultdict(list)
        for start, end in (*links, *self._own_links()):
            self._next[start].append(end)

    def _own_links(self) -> Iterable[tuple[Hashable, Hashable]]:
        """What a filter records reaches its sources and its playback; what it is played reaches only the latter."""
        for stream in self._recording:
            starts = [stream.proplist.get("node.name"), getattr(self._sources.get(stream.source), "name", None)]
            for maker in _makers(stream, with_client=True):
                yield from ((start, ("recorded by", maker)) for start in starts if start)
                yield ("recorded by", maker), ("played by", maker)
        for source in self._sources.values():
            if source.monitor_of_sink in _NONE:
                yield from ((("recorded by", maker), source.name) for maker in _makers(source, with_client=False))
        for sink in self._sinks.values():
            yield sink.name, sink.monitor_source_name
            yield from ((sink.name, ("played by", maker)) for maker in _makers(sink, with_client=False))
        for stream in self._playing:
            if sink := self._sinks.get(stream.sink):
                yield from ((("played by", maker), sink.name) for maker in _makers(stream, with_client=True))

    def _reached_from(self, start: str, speakers: str) -> set[Hashable]:
        """Not through the loudspeaker, since that is the echo's way."""
        reached, fresh = set[Hashable](), set[Hashable]([start])
        while fresh:
            reached |= fresh
            fresh = {end for node in fresh - {speakers} for end in self._next.get(node, ())} - reached
        return reached

    def has(self, link: Link) -> bool:
        return link[1] in self._next.get(link[0], ())

    def source(self, name: str) -> Any:
        return next((source for source in self._sources.values() if source.name == name), None)

    def source_of(self, tag: str) -> str | None:
        """What the stream with this `OWNER` records, if that is settled."""
        stream = next((stream for stream in self._recording if stream.proplist.get(OWNER) == tag), None)
        return stream and getattr(self._sources.get(stream.source), "name", None)

    def is_listened_to(self, source: Any) -> bool:
        streams = [stream for stream in self._recording if stream.source == source.index]
        return any(not stream.corked for stream in streams) or source.state == "running"

    def speakers(self, last: str) -> Any:
        return _choose("output", list(self._sinks.values()), self._defaults.default_sink_name, last)

    def microphone(self, speakers: Any, last: str) -> Any:
        """The default, unless it is fed by a virtual microphone. Then the last one stays."""
        ours = [source.name for source in self._sources.values() if OWNER in source.proplist]
        fed = set[Hashable]().union(*(self._reached_from(name, speakers.name) for name in ours))
        free = [one for one in self._sources.values() if one.name not in fed and one.monitor_of_sink in _NONE]
        return _choose("microphone", free, self._defaults.default_source_name, last)

    def unheard(self, speakers: Any) -> set[tuple[str, str]]:
        """(program, output) for each that plays where the sound does not pass through `speakers`."""
        programs = [stream for stream in self._playing if not stream.corked and not _makers(stream, with_client=False)]
        return {
            (stream.proplist.get("application.name", stream.name), sink.name)
            for stream in programs
            if (sink := self._sinks.get(stream.sink)) and speakers.name not in self._reached_from(sink.name, "")
        }


def _choose(kind: str, devices: list[Any], *names: str) -> Any:
    if not devices:
        raise DeviceError(f"the sound server has no {kind}")
    return next((device for name in names for device in devices if device.name == name), devices[0])
