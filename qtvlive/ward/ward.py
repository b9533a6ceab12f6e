"""The beds of one process, and the process's own life: screens and readers that come and go, and its end."""

import errno
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from qtvlive.errors import InputError
from qtvlive.outputs.console import SharedOutput
from qtvlive.outputs.lines import PlainLines
from qtvlive.settings import WardSettings
from qtvlive.stream import Notice
from qtvlive.ward.admissions import Bed
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.monitoring import TICK_S
from qtvlive.ward.retention import DAY_S, delete_old_stays, disk_warning
from qtvlive.ward.runner import Runner
from qtvlive.ward.signals import signals_handled

_READER_LEFT = (errno.EPIPE, errno.EIO)
_LOOK_S = 0.1
_STOP_PATIENCE_S = 30.0  # longer than a bed waits for its source and outputs
_DISK_EVERY_S, _REMIND_EVERY_S = 30.0, 3600.0


def _no_file(who: str) -> str:
    raise InputError("this monitor's beds do not come from a configuration file; start it with --config and no SOURCE")


class Ward:
    def __init__(self, beds: Sequence[Runner], results: SharedOutput, settings: WardSettings | None = None) -> None:
        self.beds = list(beds)  # replaced as a whole, so other threads may walk through it
        self.settings = settings or WardSettings()
        self.reload: Callable[[str], str] = _no_file  # takes who asks, and says what has changed
        self.stopping = False
        self.warning: str | None = None  # about the disk
        self.problems: list[Exception | str] = []  # those of no one bed
        self._results = results
        self._stopped_at = math.inf
        self._screens = 0
        self._changing = threading.Lock()

    def run(self, dashboard: Callable[["Ward"], None] | None = None) -> None:
        """Returns when every bed has finished. If the dashboard ends without `stop`, plain lines take over."""
        with signals_handled(self.stop, self._unfinished):
            self._results.muted = dashboard is not None
            for bed in self.beds:
                bed.start()
                bed.has_begun.wait(_LOOK_S)  # in turn, so that those that run are served meanwhile
            for work in (self._report_stalls, self._look_after_disk):
                threading.Thread(target=work, name=work.__name__, daemon=True).start()
            try:
                if dashboard:
                    self._show(dashboard)
                self._wait()
            finally:
                self.stop()
                self._close_journals()

    def stop(self) -> None:
        self.stopping, self._stopped_at = True, min(self._stopped_at, time.monotonic())
        for bed in self.beds:
            bed.stop()

    def add(self, bed: Runner) -> None:
        with self._changing:
            self.beds = [*self.beds, bed]
            if self._screens:
                bed.command(Bed.gain_screen)
        bed.start()
        if self.stopping:
            bed.stop()

    def remove(self, bed: Runner) -> None:
        with self._changing:
            self.beds = [each for each in self.beds if each is not bed]
        bed.stop()
        bed.join(_STOP_PATIENCE_S)
        bed.save()
        bed.register.close()

    def remark(self, text: str, beds: Sequence[Runner] = ()) -> None:
        """For the lines and the event list of these beds, or else of the first."""
        for bed in beds or self.beds[:1]:
            bed.command(lambda bed: bed.note("info", text))

    @contextmanager
    def watched(self, farewell: str) -> Iterator[None]:
        """Alarms latch while any screen is there. `run` counts the ward's own dashboard, and this the others."""
        self._screen_came()
        try:
            yield
        finally:
            self._screen_went(farewell)

    def _screen_came(self) -> None:
        with self._changing:
            self._screens += 1
            for bed in self.beds:
                bed.command(Bed.gain_screen)

    def _screen_went(self, why: str) -> None:
        with self._changing:
            self._screens -= 1
            for bed in () if self._screens or self.stopping else self.beds:
                bed.command(lambda bed: bed.lose_screen(why))

    def _show(self, dashboard: Callable[["Ward"], None]) -> None:
        why = "The terminal has gone; monitoring goes on"
        self._screen_came()
        try:
            dashboard(self)
        except Exception as error:
            self.problems.append(f"the dashboard failed: {describe_fault(error)}")
            why = f"The dashboard failed: {describe_fault(error)}; monitoring goes on in plain lines"
        if not self.stopping:
            self._results.muted = False
            if self._screens > 1:
                self.remark(why)
            self._screen_went(why)

    def _report_stalls(self) -> None:
        while not self.stopping:
            time.sleep(TICK_S)
            for bed in self.beds:
                bed.report_stall()

    def _close_journals(self) -> None:
        for bed in self.beds:
            if (trouble := bed.save()) and trouble not in bed.problems:
                bed.problems.append(trouble)
            bed.register.close()

    def _look_after_disk(self) -> None:
        swept_at = warned_at = -math.inf
        while not self.stopping:
            now, settings = time.monotonic(), self.settings
            keeping = [bed for bed in self.beds if bed.register.folder]
            folders = {bed.register.folder for bed in keeping if bed.register.folder}
            if settings.keep_days and now - swept_at >= _REMIND_EVERY_S:
                swept_at, before_utc = now, time.time() - settings.keep_days * DAY_S
                for line in (line for folder in folders for line in delete_old_stays(folder, before_utc)):
                    for bed in self.beds[:1]:
                        bed.tell_lines(line)  # and not the journal of whoever is in that bed
            sources = [bed.view.info for bed in keeping]
            self.warning = next(
                filter(None, (disk_warning(each, sources, settings.warn_free_gb) for each in folders)), None
            )
            if self.warning and now - warned_at >= _REMIND_EVERY_S:
                warned_at = now
                self.remark(self.warning)
            time.sleep(_DISK_EVERY_S)

    def _wait(self) -> None:
        lines_work = True
        while running := [bed for bed in self.beds if not bed.finished.is_set()]:
            running[0].finished.wait(_LOOK_S)
            if lines_work and self._results.error:
                lines_work = False
                self._go_on_without_lines(self._results.error)
            if time.monotonic() - self._stopped_at > _STOP_PATIENCE_S:
                self.problems += self._unfinished()
                return

    def _unfinished(self) -> list[str]:
        return [
            f"{bed.name} did not stop in time" + (f": {name} is stuck" if (name := bed.deliveries.closing) else "")
            for bed in self.beds
            if not bed.finished.is_set()
        ]

    def _go_on_without_lines(self, error: OSError) -> None:
        """A bed that records, sends or latches goes on. One that nobody could ever hear from again stops."""
        notice = Notice("storage", True, f"standard output failed: {error.strerror}")
        if error.errno not in _READER_LEFT:
            self.problems.append(notice.detail)
        for bed in self.beds:
            has_only_lines = all(isinstance(output, PlainLines) for output in bed.setup.outputs)
            if has_only_lines and not (bed.register.folder or self.settings.latch or self._screens):
                if bed.pacer is None:
                    bed.problems.append("monitoring has stopped, as its reader left and it has no other output")
                bed.stop()
            elif error.errno not in _READER_LEFT:
                bed.hear(notice, "standard output")
