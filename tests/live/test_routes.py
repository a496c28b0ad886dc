"""Graphs that the test servers cannot make: sound cards, and filters that only PipeWire's own links show."""

from types import SimpleNamespace as Thing

import numpy as np

from clmls_stream.live.desktop.pipewire import mixing
from clmls_stream.live.desktop.routes import OWNER, Routes

NONE = 2**32 - 1


def routes(default, links=(), recording=(), playing=()):
    """Two cards, each with a microphone and an output; our source; and a filter's."""
    sinks = [
        Thing(index=n, name=name, owner_module=n, monitor_source_name=f"{name}.monitor", proplist={})
        for n, name in enumerate(("speakers", "headset"))
    ]
    sources = [
        Thing(index=n, name=name, owner_module=n, monitor_of_sink=NONE, proplist={OWNER: "1"} if name == "ours" else {})
        for n, name in enumerate(("mic", "headset mic", "ours", "effects"))
    ]
    stream = {"owner_module": 9, "corked": False, "name": "stream", "proplist": {}}
    server = Thing(
        server_info=lambda: Thing(default_sink_name="speakers", default_source_name=default),
        source_list=lambda: sources,
        sink_list=lambda: sinks,
        source_output_list=lambda: [Thing(client=client, source=source, **stream) for client, source in recording],
        sink_input_list=lambda: [Thing(client=client, sink=sink, **stream) for client, sink in playing],
    )
    return Routes(server, links)


def chosen(graph):
    return graph.microphone(graph.speakers(""), "mic").name


def test_a_filter_is_a_microphone_only_while_we_do_not_feed_it():
    assert chosen(routes("effects", [("mic", "denoise"), ("denoise", "effects")])) == "effects"
    assert chosen(routes("effects", [("ours", "denoise"), ("denoise", "effects")])) == "mic"


def test_a_call_that_plays_on_a_card_does_not_feed_that_cards_microphone():
    graph = routes("headset mic", recording=[(5, 2)], playing=[(5, 1), (6, 0)])
    assert chosen(graph) == "headset mic"
    assert graph.unheard(graph.speakers("")) == {("stream", "headset")}


def test_every_loudspeaker_reaches_the_reference_on_its_own_side():
    matrix = mixing(["capture_FL", "capture_FR"], [f"monitor_{name}" for name in ("FL", "FR", "FC", "RL", "SR")])
    np.testing.assert_array_equal(matrix.T, [[0.5, 0.5, 0, 0, 0, 0, 0], [0, 0, 1, 0, 1, 1, 0], [0, 0, 0, 1, 1, 0, 1]])
