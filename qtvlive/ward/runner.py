"""The run loop of one bed.

    source thread -> bounded queue -> the bed's thread (Bed) -> a bounded queue and a thread per output

Other threads read `Runner.view`, hand it work, and save its journal; nothing else is shared.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TypeVar

from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.outputs.base import Admission, Message, Noted, Output
from qtvlive.outputs.lines import PlainLines
from qtvlive.sources.base import Source
from qtvlive.stream import Block, Notice
from qtvlive.turns import turn
from qtvlive.ward.admissions import Bed
from qtvlive.ward.commands import Command, SetPace
from qtvlive.ward.delivery import Delivery
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.handlers import obey
from qtvlive.ward.intake import STEP_S, Arrival, Intake, PacedIntake
from qtvlive.ward.monitoring import JOURNAL, MAIN_STAGE
from qtvlive.ward.pacing import Pacer
from qtvlive.ward.resume import Earlier
from qtvlive.ward.view import Pace, View
from qtvlive.ward.watchdog import Watchdog

T = TypeVar("T")

ANSWER_S = 5.0  # for a bed to take up a command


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
        self._setups = setups
        self._replacement: Iterator[Setup] | None = None
        self._journal_trouble = ""
        self.closing_output: str | None = None  # the name of the one that it is waiting for
        self._speed = speed
        self._duration_s = duration_s or math.inf
        self._deadline = math.inf
        self._commands: deque[tuple[float, Callable[[Bed], object]]] = deque()
        self._stopping = threading.Event()
        self._deliveries: list[Delivery] = []
        self._alarm_ids = count(FIRST_ID)
        self._watchdog = Watchdog(lambda: self._bed.view, self._alarm_ids)
        self._thread = threading.Thread(target=self._run, name="bed", daemon=True)
        self._prepare(setup := next(setups))
        self._bed = Bed(
            name,
            patient,
            setup.source.info,
            setup.config,
            self._send,
            screen=screen,
            latch=latch,
            folder=folder,
            earlier=earlier,
            stands_in=setup.stands_in,
            ids=self._alarm_ids,
        )
        self.register = self._bed.register

    @property
    def view(self) -> View:
        view, pacer = self._watchdog.view(time.monotonic()), self.pacer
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
                self._send(message)

    def start(self) -> None:
        self._thread.start()

    def command(self, work: Callable[[Bed], object]) -> None:
        """Run it on the bed's thread, after the samples that have come by now."""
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
            raise OSError(f"{done}. This is in force, but a restart would lose it: {trouble}")
        return done

    def tell_lines(self, text: str) -> None:
        """What is about no patient, and so belongs in no stay."""

        def tell(bed: Bed) -> None:
            for delivery in self._deliveries:
                if isinstance(delivery.output, PlainLines):
                    delivery.send(Noted(bed.now(), "info", text))

        self.command(tell)

    def save(self) -> str:
        """Write the journal, from any thread but the bed's. Returns what is in the way, if anything."""
        try:
            self.register.save()
            trouble = ""
        except (InputError, OSError) as error:
            trouble = f"cannot write the stay's journal: {describe_fault(error)}"
        if trouble != self._journal_trouble:
            self._journal_trouble = trouble
            self.hear(Notice("storage", bool(trouble), trouble), JOURNAL)
        return trouble

    def replace(self, setups: Iterator[Setup]) -> None:
        """The stay goes on with another source, other settings or other outputs."""
        self._replacement = setups

    def stop(self) -> None:
        self._stopping.set()

    def _prepare(self, setup: Setup) -> None:
        info = setup.source.info
        self.setup = setup
        self.pacer = None if info.kind == "live" else Pacer(time.monotonic, self._speed, info.speeds)

    def _run(self) -> None:
        self._deadline = time.monotonic() + self._duration_s + 1  # so a source that counts samples ends first
        try:
            while setup := self._serve():
                self._prepare(setup)
                self._bed.connect(setup.source.info, setup.config, stands_in=setup.stands_in)
        except Exception as error:  # the view now stalls, which the screen shows as a fault
            self.problems.append(error)
            return
        finally:
            self.finished.set()
        while not self._stopping.wait(STEP_S):
            self._obey()
            self._bed.keep_time()

    def _next_setup(self) -> Setup | None:
        if self._replacement:
            self._setups, self._replacement = self._replacement, None
        return None if self._is_over() else next(self._setups, None)

    def _serve(self) -> Setup | None:
        """Returns the setup that is to follow."""
        source, bed = self.setup.source, self._bed
        live = self.pacer is None
        self._deliveries = [Delivery(each, live, self.hear, self._stopping) for each in self.setup.outputs]
        intake = PacedIntake(source, time.monotonic, self.pacer) if self.pacer else Intake(source, time.monotonic)
        try:
            bed.begin()
            for remark in self.setup.remarks:
                bed.notice(Notice("info", True, remark), "setup")
            while not (intake.ended or self._is_over() or self._replacement):
                self._step(intake)
            for arrival in intake.stop():
                self._pass_on(arrival)
            if intake.error:
                self.problems.append(intake.error)
                kind = "no_data" if isinstance(intake.error, InputError | OSError) else "fault"
                bed.notice(Notice(kind, True, describe_fault(intake.error)), "source")
            self._obey()
            following = self._next_setup()
            (bed.disconnect if following else bed.finish)()
        except Exception as error:
            self._watchdog.crashed(f"monitoring has stopped: {describe_fault(error)}")
            for message in self._watchdog.news():
                self._send(message)
            raise
        finally:
            intake.stop()
            self._close_deliveries()
        if not intake.error:
            self.problems += [each.alarm.detail for each in bed.view.alarms if each.alarm.kind in ("fault", "storage")]
        return following

    def _step(self, intake: Intake) -> None:
        """A patient is watched on after an error. A replay would only give wrong results, and ends."""
        try:
            arrivals = intake.take_all()
            with nullcontext() if self.pacer else turn():
                for arrival in arrivals:
                    self._obey(until=arrival.monotonic)
                    self._pass_on(arrival)
                if not arrivals:
                    self._pass_on(None)
            now = time.monotonic()
            if self._commands and (self.pacer or not intake.has_waiting):  # or a backlog could go to the next patient
                self._obey(until=now)
        except Exception as error:
            if self.pacer:
                raise
            self._bed.stumble(MAIN_STAGE, error)
            self._obey()
            self._bed.keep_time()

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

    def _send(self, message: Admission | Message) -> None:
        for delivery in self._deliveries:
            delivery.send(message)

    def _close_deliveries(self) -> None:
        """The lines close last, so that they can still print what the others failed to store or deliver."""
        lines = [delivery for delivery in self._deliveries if isinstance(delivery.output, PlainLines)]
        others, self._deliveries = [delivery for delivery in self._deliveries if delivery not in lines], lines
        self._close(others)
        self._deliveries = []
        self._close(lines)

    def _close(self, deliveries: Sequence[Delivery]) -> None:
        for delivery in deliveries:
            delivery.close()
        for delivery in deliveries:
            self.closing_output = delivery.output.name
            if not delivery.wait_closed():
                self.problems.append(f"{delivery.output.name} is stuck, and its last data may be lost")
        self.closing_output = None
        self._obey()  # what they reported while closing
