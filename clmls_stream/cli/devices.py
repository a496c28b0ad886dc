"""clmls-stream devices"""

from . import options
from .report import reporting, summarise


def devices(as_json: options.Json = False) -> None:
    """List the sound devices that `live` can open."""
    with reporting() as notes:
        from ..live.device import list_devices

        found = list_devices()
        lines = ["  #   in  out     rate  name (host API)"] + [
            "{index:3} {inputs:4} {outputs:4} {samplerate:8.0f}  {name} ({api})".format(**device)
            + (f"  [default {' and '.join(device['default'])}]" if device["default"] else "")
            for device in found
        ]
        summarise({"devices": found}, lines, notes, as_json)
