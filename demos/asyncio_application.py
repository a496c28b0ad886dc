"""A beamformer in an asyncio application. A real-time Stream never blocks the event loop."""

import asyncio

import numpy as np

import clmls_stream as cs

array = cs.Array.line(8, 0.5)
scene = cs.Scene(array, 1.0, [cs.Emitter(0, kind="qpsk", power_db=5), cs.Emitter(40, power_db=30, start=10000)])
beam = cs.Beamformer(array, 1.0)


async def receive(stream: cs.Stream) -> None:
    """Stands in for a radio or a socket."""
    for block in scene.blocks(200, 40000):
        stream.write(block)
        await asyncio.sleep(0.01)


async def main() -> None:
    with cs.Stream(beam, len(array), realtime=True) as stream:
        receiver = asyncio.create_task(receive(stream))
        while not receiver.done():
            await asyncio.sleep(0.25)
            if len(output := stream.read()):
                print(
                    f"{stream.stats.processed:6} snapshots, output {10 * np.log10(np.mean(abs(output) ** 2)):5.1f} dB"
                )
        await receiver
    print(f"{stream.stats.dropped_input} dropped, SINR {scene.sinr(beam.weights):.1f} dB")


asyncio.run(main())
