"""Worker processes that take one task at a time. The standard pool queues ahead, and fails every task if one dies."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

_PATIENCE = 3.0  # seconds for a worker to clear up
Task = tuple[Any, ...]


def _serve(function: Callable[..., Any], pipe: Any) -> None:
    with suppress(KeyboardInterrupt, EOFError, OSError):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        while task := pipe.recv():
            pipe.send(function(*task))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


class Pool:
    """`clear_up` is given the process number of each worker that did not end in good order."""

    def __init__(self, function: Callable[..., Any], size: int, clear_up: Callable[[int], None]) -> None:
        self._function, self._clear_up = function, clear_up
        self._workers: dict[Any, multiprocessing.Process] = {}  # by our end of each one's pipe
        self._busy: dict[Any, Task] = {}
        self._grow(size)

    def _grow(self, count: int) -> None:
        """The system may refuse a process. The others then do its share."""
        refusal = None
        for _ in range(count):
            try:
                self._start()
            except OSError as error:
                refusal = error
        if not self._workers:
            raise OSError(f"no worker process could be started ({refusal}): try --jobs 1") from refusal

    def _start(self) -> None:
        ours, theirs = multiprocessing.Pipe()
        with theirs:
            worker = multiprocessing.Process(target=_serve, args=(self._function, theirs), daemon=True)
            worker.start()
        self._workers[ours] = worker

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Any]]:
        """Each with its result, as it is finished, or with None if its worker died."""
        waiting = list(tasks)[::-1]
        while waiting or self._busy:
            for pipe in [pipe for pipe in self._workers if pipe not in self._busy][: len(waiting)]:
                self._busy[pipe] = waiting.pop()
                with suppress(OSError):  # its death shows below
                    pipe.send(self._busy[pipe])
            for pipe in wait(list(self._busy)):
                yield self._busy[pipe], self._take_result(pipe, bool(waiting))
                del self._busy[pipe]

    def _take_result(self, pipe: Any, is_still_needed: bool) -> Any:
        with suppress(EOFError, OSError):
            return pipe.recv()
        self._bury(pipe)
        if is_still_needed:
            self._grow(1)
        return None

    def _bury(self, pipe: Any) -> None:
        worker = self._workers.pop(pipe)
        worker.join(_PATIENCE)
        worker.kill()
        worker.join()
        pipe.close()
        if worker.exitcode and worker.pid:
            self._clear_up(worker.pid)

    def close(self) -> None:
        for pipe, worker in self._workers.items():
            with suppress(OSError):
                worker.terminate() if pipe in self._busy else pipe.send(None)
        for pipe in list(self._workers):
            self._bury(pipe)
