"""Channels whose names say that they hold event codes or status words, and no signal."""

import re

_MARKER = re.compile(
    r"(?:^|[\W_])(?:(?:trig(?:ger)?|marker|event|annotation)s?(?:[\W_]?(?:code|id|value|ch(?:an(?:nel)?)?))?"
    r"|trg|mrk|status|sti|stim|ttl)[\W_]*\d*\W*$"
)


def is_marker(name: str) -> bool:
    return bool(_MARKER.search(name.casefold()))
