"""What every command says: errors in one line, warnings, progress and the summary."""

import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NoReturn

USER_ERRORS = (OSError, ValueError, TypeError, ImportError, MemoryError)
_shows_progress = ContextVar("shows_progress", default=True)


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
                say("compiling for this processor; this takes up to half a minute, and the result is kept")
            self.announced = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def collecting(aloud: bool) -> Iterator[list[str]]:
    """Yields the warnings, each once."""
    notes: list[str] = []

    def note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is UserWarning and str(message) not in notes:
            notes.append(str(message))
            if aloud:
                say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = note
        yield notes


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return "there is not enough memory for these settings" if isinstance(error, MemoryError) else str(error)


@contextmanager
def reporting() -> Iterator[list[str]]:
    """Run a command's body. Yields the warnings, which are also printed as they come."""
    try:
        with (
            collecting(aloud=True) as notes,
            handling(signal.default_int_handler, *STOP_SIGNALS),
            _announcing_compilation(),
        ):
            yield notes
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit complains again
        sys.exit(0)
    except KeyboardInterrupt:
        fail("interrupted", 130)
    except USER_ERRORS as error:
        fail(explain(error))


@contextmanager
def without_progress() -> Iterator[None]:
    token = _shows_progress.set(False)
    try:
        yield
    finally:
        _shows_progress.reset(token)


@contextmanager
def progress(total: int | None, what: str) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the amount just done: a bar on a terminal, and a line now and then elsewhere."""
    if not _shows_progress.get():
        yield lambda count: None
        return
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
