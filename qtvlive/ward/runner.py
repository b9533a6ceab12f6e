"""Runs one bed, as a task on an event loop that all beds share.

    source -> Bed -> a bounded queue for each output, which a worker empties

Nothing on that loop ever waits. Other threads read `Runner.view`, hand it work, and save its journal.
"""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TypeVar

from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.loops import event_loop, workers
from qtvlive.outputs.base import Noted, Output
from qtvlive.sources.base import Source
from qtvlive.stream import Block, Notice
from qtvlive.ward.admissions import Bed
from qtvlive.ward.commands import Command, SetPace
from qtvlive.ward.delivery import PATIENCE_S, Deliveries
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.handlers import obey
from qtvlive.ward.intake import STEP_S, Arrival, Intake, LiveIntake, PacedIntake
from qtvlive.ward.monitoring import JOURNAL, MAIN_STAGE
from qtvlive.ward.pacing import Pacer
from qtvlive.ward.resume.reading import Earlier
from qtvlive.ward.supervision import Watchdog
from qtvlive.ward.view import Pace, View

T = TypeVar("T")

ANSWER_S = 5.0  # for a bed to take up a command
_SAVE_EVERY_S = 0.2


@dataclass(frozen=True)
class Setup:
    """An open source and what goes with it."""

    source: Source
    config: Config
    outputs: Sequence[Output] = ()
    rhythms: Sequence[tuple[float, str]] = ()  # a record's reference labels, (from time_s, name), for the screen alone
    stands_in: bool = False  # for a source that could not be opened
    remarks: Sequence[str] = ()  # on this run, for the event list


class Runner:
    """Serves its setups one after another: a stand-in for a missing source, then the source, then any that replaces it.

    `screen` says whether somebody can see and acknowledge alarms. `duration_s` ends a live run on the wall clock.
    The other options are those of a Bed.
    """

    def __init__(
        self,
        name: str,
        patient: str | None,
        setups: Iterator[Setup],
        *,
        screen: bool = False,
        speed: float | None = None,
        duration_s: float | None = None,
        latch: bool = False,
        folder: Path | None = None,
        earlier: Earlier | None = None,
    ) -> None:
        self.name = name
        self.problems: list[Exception | str] = []  # why the run is not a success
        self.finished = threading.Event()  # the source has ended and the outputs are closed
        self.has_begun = threading.Event()
        self._setups = setups
        self._replacement: Iterator[Setup] | None = None
        self._journal_trouble, self._source_failed = "", False
        self._saving: Future[str] | None = None
        self._saved_at = -math.inf  # when the last save began
        self._speed = speed
        self._duration_s = duration_s or math.inf
        self._deadline = math.inf
        self._commands: deque[tuple[float, Callable[[Bed], object]]] = deque()
        self._stopping = threading.Event()
        self.deliveries = Deliveries(self.hear, self._stopping)
        self._alarm_ids = count(FIRST_ID)
        self._watchdog = Watchdog(lambda: self._bed.view, self._alarm_ids)
        self._prepare(setup := next(setups))
        self._bed = Bed(
            name,
            patient,
            setup.source.info,
            setup.config,
            self.deliveries.send,
            screen=screen,
            latch=latch,
            folder=folder,
            earlier=earlier,
            stands_in=setup.stands_in,
            undelivered=lambda: [title for output in self.setup.outputs for title in output.undelivered()],
            ids=self._alarm_ids,
        )
        self.register = self._bed.register

    @property
    def view(self) -> View:
        view, pacer = self._watchdog.view(time.monotonic() if self.has_begun.is_set() else 0.0), self.pacer
        if pacer is None:
            return view
        return replace(view, pace=Pace(pacer.speed, pacer.paused, pacer.seeking), rhythms=tuple(self.setup.rhythms))

    def report_stall(self) -> None:
        """Call it from another thread: a bed that hangs cannot tell its outputs so itself.

        A replay may rightly wait for a slow reader, and a bed that is closing for its outputs.
        """
        view, news = self.view, self._watchdog.news()  # it is reading the view that finds a stall
        if self.pacer is None and not (view.ended or self._is_over()):
            for message in news:
                self.deliveries.send(message)

    def start(self) -> None:
        self._task = asyncio.run_coroutine_threadsafe(self._run(), event_loop("replays" if self.pacer else "beds"))

    def command(self, work: Callable[[Bed], object]) -> None:
        """Run it on the bed's loop, after the samples that have come by now."""
        self._commands.append((time.monotonic(), work))

    def hear(self, notice: Notice, origin: str) -> None:
        self.command(lambda bed: bed.notice(notice, origin))

    def ask(self, work: Callable[[Bed], T]) -> T:
        """The same, and wait for it. What a bed does not take up in time is never done."""
        answer: Future[T] = Future()

        def run(bed: Bed) -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(work(bed))
                except Exception as error:
                    answer.set_exception(error)
                    if not isinstance(error, InputError):
                        raise

        self.command(run)
        if not wait([answer], ANSWER_S).done and answer.cancel():
            raise InputError(f"{self.name} is not responding, so nothing was done; try again")
        return answer.result()

    def carry_out(self, command: Command, who: str, stay: str | None = None) -> str:
        """Returns what was done, which is accepted once it is `stored`. Raises InputError if it is refused."""
        if isinstance(command, SetPace) and (pacer := self.pacer):
            self.ask(lambda _: getattr(pacer, command.change)())
            return "The pace has changed"
        return self.ask(lambda bed: obey(bed, command, who, stay))

    def stored(self, done: str) -> str:
        """A full disk must not keep a patient under the last one's name, so a command holds even if this fails."""
        if trouble := self.save():
            first, *cautions = done.split("\n")
            raise OSError(". ".join([first, *cautions, f"This is in force, but a restart would lose it: {trouble}"]))
        return done

    def tell_lines(self, text: str) -> None:
        """What is about no patient, and so belongs in no stay."""
        self.command(lambda bed: self.deliveries.send_to_lines(Noted(bed.now(), "info", text)))

    def save(self) -> str:
        """Write the journal, from any thread but the loop's. Returns what is in the way, if anything."""
        try:
            self.register.save()
            trouble = ""
        except (InputError, OSError) as error:
            trouble = f"cannot write the stay's journal: {describe_fault(error)}"
        self._tell_of_journal(trouble)
        return trouble

    def replace(self, setups: Iterator[Setup]) -> None:
        """The stay goes on with another source, other settings or other outputs."""
        self._replacement = setups

    def stop(self) -> None:
        self._stopping.set()

    def join(self, seconds: float) -> None:
        """Wait until it has stopped, and its loop has let go of it."""
        wait([self._task], seconds)

    def _prepare(self, setup: Setup) -> None:
        info = setup.source.info
        self.setup = setup
        self.pacer = None if info.kind == "live" else Pacer(time.monotonic, self._speed, info.speeds)

    async def _run(self) -> None:
        self._deadline = time.monotonic() + self._duration_s + 1  # so a source that counts samples ends first
        try:
            while setup := await self._serve():
                self._prepare(setup)
                self._bed.connect(setup.source.info, setup.config, stands_in=setup.stands_in)
        except Exception as error:  # the view now stalls, which the screen shows as a fault
            self.problems.append(error)
            self._watchdog.crashed(f"monitoring has stopped: {describe_fault(error)}")
            for message in self._watchdog.news():
                self.deliveries.send(message)
            await self._finish(has_failed=True)
            return
        await self._finish(has_failed=self._source_failed)
        while not self._stopping.is_set():  # what is latched can still be acknowledged
            await asyncio.sleep(STEP_S)
            self._obey()
            self._bed.keep_time()
            self._save_if_due()

    def _next_setup(self) -> Setup | None:
        following = next(self._setups, None)
        if following and (self._replacement or self._is_over()):
            workers.submit(following.source.close)
        if self._replacement:
            self._setups, self._replacement = self._replacement, None
            following = next(self._setups, None)
        return None if self._is_over() else following

    async def _serve(self) -> Setup | None:
        """Returns the setup that is to follow."""
        source, bed = self.setup.source, self._bed
        self.deliveries.use(self.setup.outputs, live=self.pacer is None)
        intake = PacedIntake(source, self.pacer) if self.pacer else LiveIntake(source)
        try:
            try:
                bed.begin()
            finally:
                self.has_begun.set()
            for remark in self.setup.remarks:
                bed.notice(Notice("info", True, remark), "setup")
            while not (intake.ended or self._is_over() or self._replacement):
                await self._step(intake)
        finally:
            await intake.close()
        self._source_failed = intake.error is not None
        if intake.error:
            self.problems.append(intake.error)
            kind = "no_data" if isinstance(intake.error, InputError | OSError) else "fault"
            bed.notice(Notice(kind, True, describe_fault(intake.error)), "source")
        self._obey()
        following = self._next_setup()
        (bed.disconnect if following else bed.finish)()
        return following

    async def _step(self, intake: Intake) -> None:
        """A patient is watched on after an error. A replay would only give wrong results, and ends."""
        if self.pacer:
            await self.deliveries.wait_for_room()
        arrivals = await intake.take()
        taken_at = time.monotonic()
        try:
            for arrival in arrivals:
                self._pass_on(arrival)
            if not arrivals:
                self._pass_on(None)
            self._obey(until=taken_at)  # after the samples that came first, or they would go to the next patient
        except Exception as error:
            if self.pacer:
                raise
            self._bed.stumble(MAIN_STAGE, error)
            self._obey()
            self._bed.keep_time()
        self._save_if_due()

    async def _finish(self, *, has_failed: bool) -> None:
        try:
            self.problems += [f"{name} is stuck, and its last data may be lost" async for name in self._close()]
            if not has_failed:
                troubles = (each.alarm for each in self._bed.view.alarms if each.alarm.kind in ("fault", "storage"))
                self.problems += [alarm.detail for alarm in troubles]
        finally:
            self.finished.set()

    async def _close(self) -> AsyncIterator[str]:
        """The lines close last, so that they can still print what the others failed to store or deliver."""
        for lines in (False, True):
            for name in await self.deliveries.close(lines=lines):
                yield name
            self._obey()

    def _save_if_due(self) -> None:
        """Alarms and remarks. A command is saved by whoever waits to answer it."""
        waited_s = time.monotonic() - self._saved_at
        if self._saving and not self._saving.done():
            if waited_s > PATIENCE_S:
                self._tell_of_journal("cannot write the stay's journal: the disk does not answer")
        elif waited_s >= _SAVE_EVERY_S and (self._journal_trouble or not self.register.is_saved):
            self._saving, self._saved_at = workers.submit(self.save), time.monotonic()

    def _tell_of_journal(self, trouble: str) -> None:
        if trouble != self._journal_trouble:
            self._journal_trouble = trouble
            self.hear(Notice("storage", bool(trouble), trouble), JOURNAL)

    def _is_over(self) -> bool:
        return self._stopping.is_set() or (self.pacer is None and time.monotonic() > self._deadline)

    def _pass_on(self, arrival: Arrival | None) -> None:
        if arrival and isinstance(block := arrival.item, Block):
            for output in self.setup.outputs:
                try:
                    block = output.adjust(block)
                except Exception as error:
                    self._bed.stumble(output.name, error)
            arrival = Arrival(block, arrival.monotonic)
        before = self._bed.newest_alarm
        self._bed.receive(arrival)
        if self.pacer and self._bed.newest_alarm is not before:
            self.pacer.found()

    def _obey(self, until: float = math.inf) -> None:
        for _ in range(len(self._commands)):
            if self._commands[0][0] > until:
                return
            try:
                self._commands.popleft()[1](self._bed)
            except Exception as error:
                self._bed.stumble("a command", error)
