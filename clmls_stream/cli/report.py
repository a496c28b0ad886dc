"""What every command says: errors in one line, warnings, progress and the summary."""

import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn


def say(message: str) -> None:
    with suppress(OSError):  # the terminal may have been closed
        print(message, file=sys.stderr, flush=True)


def let_go_of_terminal() -> None:
    """If it has been closed, send what is still to be said nowhere."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def fail(message: str, status: int = 1) -> NoReturn:
    say("error: " + " ".join(message.split()))
    sys.exit(status)


@contextmanager
def handling(handler: Callable[..., Any], *signals: int) -> Iterator[None]:
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:  # as under nohup
        signals = tuple(number for number in signals if number != signal.SIGHUP)
    before = [signal.signal(number, handler) for number in signals]
    try:
        yield
    finally:
        for number, previous in zip(signals, before, strict=True):
            signal.signal(number, previous)


STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                say("compiling for this processor; this takes a few seconds, and the result is kept")
            self.announced = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def reporting() -> Iterator[list[str]]:
    """Run a command's body. Yields the warnings, which are also printed as they come."""
    notes: list[str] = []

    def note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is UserWarning and str(message) not in notes:
            notes.append(str(message))
            say(f"warning: {message}")

    try:
        with (
            warnings.catch_warnings(),
            handling(signal.default_int_handler, *STOP_SIGNALS),
            _announcing_compilation(),
        ):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = note
            yield notes
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit complains again
        sys.exit(0)
    except KeyboardInterrupt:
        fail("interrupted", 130)
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename and error.strerror else str(error))
    except (ValueError, TypeError, ImportError) as error:
        fail(str(error))
    except MemoryError:
        fail("there is not enough memory for these settings")


@contextmanager
def progress(total: int | None, what: str) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the frames just done: a bar on a terminal, and a line now and then elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total)
            yield lambda count: bar.advance(task, count)
        return

    done, due = 0, time.monotonic() + 2

    def advance(count: int) -> None:
        nonlocal done, due
        done += count
        if total and time.monotonic() > due:
            say(f"{what}: {100 * done // total} %")
            due = time.monotonic() + 5

    yield advance


def summarise(facts: dict[str, Any], lines: list[str], notes: list[str], as_json: bool, piping: bool = False) -> None:
    """To standard output, unless the signal is going there."""
    print(
        json.dumps(facts | {"warnings": notes}) if as_json else "\n".join(lines),
        file=sys.stderr if piping else sys.stdout,
    )
