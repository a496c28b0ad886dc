"""The `clmls-stream` command. Each command imports the library only when it runs, to keep --help quick."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from .. import __version__
from .beamform import beamform
from .cancel import cancel
from .compile import compile_
from .demo import demo
from .devices import devices
from .examples import epilog
from .hum import hum
from .live import live
from .locate import locate
from .report import fail
from .simulate import simulate
from .virtual_mic import virtual_mic

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (demo, virtual_mic, live, devices, cancel, hum, beamform, locate, simulate, compile_):
    name = command.__name__.strip("_").replace("_", "-")
    app.command(name, epilog=epilog(name))(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Cancel interference and form beams with constrained adaptive filters. Start with `clmls-stream demo`."""


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # The imports make many lasting objects, and searching them for garbage is a good part of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console that lacks ° or × must not fail a finished run
    try:
        sys.exit(app(arguments or ["--help"], prog_name="clmls-stream", standalone_mode=False) or 0)
    except Exception as error:
        if not hasattr(error, "format_message"):  # a usage error; where its class lives depends on typer's version
            raise
        fail(f"{error.format_message()} (see --help)", 2)
