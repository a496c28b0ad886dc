"""Keep other programs, and the garbage collector, from holding up a process that has a few milliseconds of slack."""

import gc
import os
import sys
from contextlib import suppress

_PRIORITY = 4  # the lowest that matters: the sound servers' own threads have 5 and more
_NICENESS = -11  # what they take when they may not run in real time


def hurry() -> None:
    """As far as the user's limits allow. Threads and programs that this thread starts afterwards inherit it.

    All Python threads need it, since any of them may be holding the interpreter when it is put aside.
    """
    gc.freeze()  # a search of all that the compiler has made would take longer than the slack
    if sys.platform == "linux":
        try:
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_PRIORITY))
        except OSError:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
