"""Gets each message of an outbox acknowledged, as a task on the network's event loop."""

import asyncio
import os
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from qtvlive.loops import event_loop
from qtvlive.outputs.hl7.mllp import Connection
from qtvlive.outputs.hl7.outbox import Outbox, Outgoing
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.stream import Notice

FIRST_WAIT_S = 0.5
LONGEST_WAIT_S = 10.0
BEHIND_S = 30.0
KEEPING_S = 0.2  # the longest that a new alarm waits to be on the disk, without which a crash could orphan it
LAST_TRY_S, DRAIN_S = 1.0, 2.0  # on closing: for any receiver, and for one that works
_LOOK_S = 0.02


class Sender:
    """`report` hears of `link` trouble for as long as messages do not get through."""

    def __init__(
        self, settings: Hl7Settings, tls: ssl.SSLContext | None, outbox: Outbox, report: Callable[[Notice], None]
    ) -> None:
        self.settings, self._outbox, self._report = settings, outbox, report
        self._connection = Connection(settings, tls)
        self._has_mail, self._has_alarm = asyncio.Event(), asyncio.Event()
        # Apart, as a receiver that takes the values but refuses the alarms is not working.
        self._troubles = {"connection": "", "alarms": "", "values": "", "pace": ""}
        self._told = ""
        self._loop = event_loop("network")
        self._task = asyncio.run_coroutine_threadsafe(self._run(), self._loop)

    def wake(self, *, for_alarm: bool) -> None:
        """An alarm does not sit out the back-off."""
        if self._task.done():
            raise RuntimeError("the HL7 sender has stopped") from self._task.exception()
        for event in (self._has_mail, self._has_alarm) if for_alarm else (self._has_mail,):
            self._loop.call_soon_threadsafe(event.set)

    @property
    def has_stopped(self) -> bool:
        return self._task.done()

    def tell_again(self) -> None:
        """The bed forgets an output's troubles when it opens it."""
        with self._outbox.lock:
            self._told = ""
            self._update()

    def drain(self) -> None:
        began = time.monotonic()
        while self._outbox and time.monotonic() - began < (LAST_TRY_S if self._told else DRAIN_S):
            time.sleep(_LOOK_S)

    def close(self) -> None:
        self._task.cancel()

    def tell_dropped(self) -> None:
        alarms, values = self._outbox.dropped.values()
        if alarms or values:
            self._report(Notice("info", True, f"HL7: {alarms} alarm and {values} value messages were not delivered"))
            self._outbox.dropped.update(alarms=0, values=0)

    async def _run(self) -> None:
        wait_s = FIRST_WAIT_S
        try:
            while True:
                self._has_mail.clear()
                self._has_alarm.clear()
                with self._outbox.lock:
                    message, due_in_s = self._outbox.first(), self._outbox.due_in_s()
                if message is None:
                    await _wait(self._has_mail, due_in_s)
                elif await self._deliver(message):
                    wait_s = FIRST_WAIT_S
                else:
                    await _wait(self._has_alarm, wait_s)
                    wait_s = min(2 * wait_s, LONGEST_WAIT_S)
        finally:
            self._connection.close()

    async def _deliver(self, message: Outgoing) -> bool:
        """Whether to go on at once."""
        outbox = self._outbox
        try:
            await self._connection.open()
            with outbox.lock:
                keeping = outbox.offer(message) and outbox.keeping
            if keeping:
                await asyncio.wait([asyncio.wrap_future(keeping)], timeout=KEEPING_S)
            answer = await self._connection.exchange(message.control_id, message.text)
        except TimeoutError:
            with outbox.lock:
                outbox.unanswered.add(message.kind)
                self._update(connection=f"no answer in {self.settings.timeout_s:g} s; if it is slow, raise timeout_s")
                following = outbox.first()
                return following is not None and following.kind not in outbox.unanswered
        except OSError as error:
            with outbox.lock:
                self._update(connection=_words(error))
            return False
        refusal = "" if answer.accepts else f"{message.lane} rejected with {answer.code} {answer.text}".strip()
        with outbox.lock:
            outbox.unanswered.clear()
            if answer.accepts:
                outbox.accept(message)
            has_made_way = answer.accepts or outbox.reject(message)
            if answer.accepts and message.alarm and outbox.due_in_s() is not None:
                refusal = self._troubles["alarms"]  # another is still being refused
            is_late = answer.accepts and time.monotonic() - message.queued_at > BEHIND_S and outbox.first()
            pace = f"messages arrive over {BEHIND_S:g} s late" if is_late else ""
            self._update(connection="", pace=pace, **{message.lane: refusal})
        return has_made_way

    def _update(self, **troubles: str) -> None:
        self._troubles.update(troubles)
        trouble = next(filter(None, self._troubles.values()), "")
        if trouble != self._told:
            detail = trouble and f"HL7 to {self.settings.host}:{self.settings.port}: {trouble}"
            self._report(Notice("link", bool(trouble), detail))
            self._told = trouble
        if troubles and not trouble:
            self.tell_dropped()


async def _wait(event: asyncio.Event, seconds: float | None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


def _words(error: OSError) -> str:
    """asyncio puts the address where the cause should be."""
    is_plain = error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError)
    return os.strerror(error.errno or 0) if is_plain else error.strerror or str(error)
