"""Lets the threads of a ward do their short pieces of work one after another.

Python runs one thread at a time anyway, but changes thread at every system call and in many of numpy's functions. With
hundreds of threads, those changes cost more than the work, and on a busy machine the beds fall behind.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_TURN_S = 0.1
_LOOK_EVERY_S = 0.5  # at the back of the line, where looking more often would be all waking and no work


class Turns:
    """First come, first served. No thread can hold up the others: a turn that lasts too long is not waited for."""

    def __init__(self) -> None:
        self._line: deque[threading.Lock] = deque()  # the first has its turn; the others wait for their own lock
        self._changing = threading.Lock()
        self._since = 0.0

    @contextmanager
    def turn(self) -> Iterator[None]:
        ticket = threading.Lock()
        with self._changing:
            if self._line:
                ticket.acquire()
            else:
                self._since = time.monotonic()
            self._line.append(ticket)
            ahead = len(self._line) - 1
        while not ticket.acquire(timeout=min(LONGEST_TURN_S * ahead, _LOOK_EVERY_S)):
            with self._changing:
                ahead = self._line.index(ticket) if ticket in self._line else 0
                if ahead and time.monotonic() - self._since >= LONGEST_TURN_S:
                    self._call_next()
        try:
            yield
        finally:
            with self._changing:
                if self._line and self._line[0] is ticket:
                    self._call_next()

    def _call_next(self) -> None:
        self._line.popleft()
        self._since = time.monotonic()
        if self._line:
            self._line[0].release()


turn = Turns().turn
