"""The files that a command is about to write, checked before any work is done."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..core.atomic import replacing
from ..core.extras import require

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | Path | None], force: bool) -> None:
    from ..files.writing import files_of

    given = [str(path) for path in inputs if path is not None]
    sources = [os.stat(file) for path in given for file in files_of(path) if file.exists()]
    if "-" in given:
        sources.append(os.fstat(0))
    targets = [file for path in outputs if path is not None for file in files_of(path)]
    for index, target in enumerate(targets):
        if target.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder")
        if not target.parent.is_dir():
            raise ValueError(f"cannot write {target}: there is no folder {target.parent}")
        if target.resolve() in (other.resolve() for other in targets[:index]):
            raise ValueError(f"{target} is given for two outputs")
        if target.is_file() and any(os.path.samestat(target.stat(), source) for source in sources):
            raise ValueError(f"{target} is an input, and an input is never replaced: choose another name")
        if target.is_file() and not force:
            raise ValueError(f"{target} already exists: pass --force to replace it")


def check_picture(path: str | None) -> None:
    if path is not None:
        if Path(path).suffix.lower() not in _PICTURES:
            raise ValueError(f"cannot tell a picture format from the name {path}: end it in .png, .pdf or .svg")
        require("matplotlib", "plot", "--plot")


def save_picture(figure: Any, path: str | Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=100)
