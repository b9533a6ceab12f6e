"""Thirty simulated days through a real bed, with gaps, noise, lead changes, reconnections and arrhythmias.

    python -m replay.benchmarks.soak [--days N]

The sample count starts past 2^32. Each day, the ward's other bed is restarted and gets a new patient, and a screen
attaches and leaves again. It fails if memory grows after the first day, if a bed takes 8 MB, if the last day is
measured less precisely than the first, if an episode is missed, or if a restart loses the patient. It needs Linux and
glibc. A full run rewrites the soak block of docs/performance.md.
"""

import argparse
import ctypes
import gc
import math
import mmap
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from qtvlive import Alarm, Beat, Config
from qtvlive.monitor import compile_kernels
from qtvlive.outputs.base import Admission, Message, Output, Report, Reported
from qtvlive.outputs.console import SharedOutput
from qtvlive.outputs.recorder import Recorder
from qtvlive.research.figures import table
from qtvlive.settings import BedSettings
from qtvlive.sources.base import Source
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.stream import Block, Gap, Item, Notice, SourceInfo
from qtvlive.ward import commands
from qtvlive.ward.control import address
from qtvlive.ward.control.mirror import Mirror
from qtvlive.ward.control.server import Server
from qtvlive.ward.resume.choosing import resume
from qtvlive.ward.retention import delete_old_stays
from qtvlive.ward.runner import Runner, Setup
from qtvlive.ward.ward import Ward
from replay.page import PERFORMANCE, fill
from replay.validation.signals import Array

FS, DAYS, HOUR_S = 250, 30, 3600
FIRST_HOUR = 2**32 // (FS * HOUR_S) + 1
CALM_S = (300, 900)  # the span in which precision is checked, in the last hour of a day
MOST_CALM_BEATS = 1000
EPISODES = (
    Episode("noise", 1000, 1100, 0.8),
    Episode("lead_off", 1200, 1400, 1),
    Episode("shape", 1600, 2000),
    Episode("pvc", 2100, 2500),
    Episode("vt", 2600, 2620),
    Episode("vf", 2700, 2720),
    Episode("asystole", 2800, 2810),
    Episode("lead_off", 2900, 2930),
)
LINK_LOST_S = 3200
MOST_GROWTH_MB, MOST_WORSENING_MS, MOST_BED_MB = 2.0, 0.05, 8.0
SHIFT_HOUR, LEAVING_HOUR = 21, 23  # of each day: late, so that the first screen already gets a full bed
WEIGHED_BEDS, FILLING_HOURS = 3, 4  # after which a bed keeps as much ECG of its events as it ever will
PATIENCE_S = 60
LIBC, M_ARENA_MAX = ctypes.CDLL(None), -8


class Hours(Source):
    """One eventful hour, over and over. The link is lost for a different time in each. `before` gets its number."""

    def __init__(self, hour: SimulatedEcg, count: int, before: Callable[[int], object] = lambda _: None) -> None:
        self._samples, self._count, self._before = hour.samples, count, before
        self.info = SourceInfo("soak", "simulated", FS, hour.lead_names, start_sample=FIRST_HOUR * HOUR_S * FS)

    def items(self) -> Iterator[Item]:
        for number, lost in enumerate(np.random.default_rng(0).integers(1, 350 * FS, self._count).tolist()):
            self._before(number)
            yield from map(Block, np.array_split(self._samples[: LINK_LOST_S * FS], 50))
            yield from (Notice("no_data", True, "unplugged"), Gap(lost), Notice("no_data", False))
            yield Block(self._samples[LINK_LOST_S * FS + lost :])


def recording_bed(name: str, source: Hours, folder: Path) -> Runner:
    """As `monitor --latch --record --resume` makes it."""
    earlier = resume(folder, BedSettings(name, "soak"), True, folder).earlier
    setup = Setup(source, Config(), [Recorder(folder, source.info)])
    return Runner(name, None, iter([setup]), speed=math.inf, latch=True, folder=folder, earlier=earlier)


class Shifts:
    """What goes on around the bed that is never disturbed."""

    def __init__(self, ward: Ward, connect: Callable[[], Mirror], hour: SimulatedEcg, folder: Path) -> None:
        self.count = 0
        self._ward, self._connect, self._hour, self._folder = ward, connect, hour, folder
        self._screen: Mirror | None = None

    def before_hour(self, number: int) -> None:
        if number % 24 == LEAVING_HOUR:
            self.close()
        elif number % 24 == SHIFT_HOUR:
            self._screen = self._connect()
            for _ in range(1 if self.count else 2):  # so that the first day has a restart too
                self._restart_and_admit(self._screen)
            self._screen.look("soak", None)
            give_back_memory()  # a real restart would have ended the process that held the other bed

    def close(self) -> None:
        if self._screen:
            self._screen.close()
            self._screen = None

    def _restart_and_admit(self, screen: Mirror) -> None:
        """An hour of the last shift's patient, and then an hour of the next."""
        last, patient = f"P{self.count}" if self.count else None, f"P{self.count + 1}"
        admission = commands.Admit(patient), commands.SetLimits({"tachy_bpm": 130})

        def admit(number: int) -> None:
            for command in admission if number else ():
                bed.stored(bed.carry_out(command, "soak"))

        bed = recording_bed("turnover", Hours(self._hour, 2, admit), self._folder)
        if last and (bed.view.patient, bed.view.config.limits.tachy_bpm) != (last, 130):
            self._ward.problems.append(f"a restart lost {last}, or the limit set for them")
        self._ward.add(bed)
        screen.look(bed.name, None)
        bed.finished.wait()
        deadline = time.monotonic() + PATIENCE_S
        while patient not in [each.view.patient for each in screen.beds]:
            if time.monotonic() > deadline:
                raise TimeoutError(f"the screen never showed {patient}")
            time.sleep(0.05)
        self._ward.remove(bed)
        self._ward.problems += bed.problems
        list(delete_old_stays(self._folder, time.time()))
        self.count += 1


@dataclass
class Day:
    beats: int = 0
    errors_ms: Array = field(default_factory=lambda: np.full((MOST_CALM_BEATS, 2), np.nan))  # of RR and QT
    alarms: Counter[str] = field(default_factory=Counter)
    peak_mb: float = 0.0


class Judge(Output):
    name, wants, can_wait = "Soak", (Reported,), True

    def __init__(self, hour: SimulatedEcg, days: int) -> None:
        self._truth, self.days = hour.beats, [Day() for _ in range(days)]

    def open(self, admission: Admission, report: Report) -> None:
        pass

    def handle(self, message: Message) -> None:
        assert isinstance(message, Reported)
        event = message.event
        hour, second = divmod(event.time_s - FIRST_HOUR * HOUR_S, HOUR_S)
        day = self.days[min(int(hour // 24), len(self.days) - 1)]
        if isinstance(event, Alarm):
            day.alarms[event.kind] += event.phase == "raised"
            day.peak_mb = max(day.peak_mb, resident_mb())
        elif isinstance(event, Beat):
            day.beats += 1
            if hour % 24 == 23 and CALM_S[0] < second < CALM_S[1] and event.rr_ms and event.qt_ms:
                true = abs(self._truth.time_s - second).argmin()
                errors_ms = event.rr_ms - self._truth.rr_ms[true], event.qt_ms - self._truth.qt_ms[true]
                day.errors_ms[true % MOST_CALM_BEATS] = errors_ms

    def close(self) -> None:
        day = self.days[-1]
        print(f"{sum(day.beats for day in self.days)} beats; alarms on the last day: {dict(day.alarms)}")


def give_back_memory() -> None:
    """What is no longer in use, but which Python or the C library would keep for later."""
    gc.collect()
    LIBC.malloc_trim(0)


def resident_mb() -> float:
    """As it is now: the system's own peak would hide growth behind the memory that made the signal."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def bed_mb(hour: SimulatedEcg, folder: Path) -> float:
    """What one more full bed adds to the process. The first also brings in what all beds share."""
    beds, sizes = [], []
    for number in range(1 + WEIGHED_BEDS):
        beds.append(recording_bed(f"bed{number}", Hours(hour, FILLING_HOURS), folder))
        beds[-1].start()
        beds[-1].finished.wait()
        give_back_memory()
        sizes.append(resident_mb())
    for bed in beds:
        bed.stop()
        bed.join(PATIENCE_S)
        bed.register.close()
    return (sizes[-1] - sizes[0]) / WEIGHED_BEDS


def soak(hour: SimulatedEcg, judge: Judge, folder: Path) -> tuple[int, list[Exception | str]]:
    """Returns the number of shifts, and what went wrong."""
    os.environ[address.VARIABLE] = str(path := folder / "control.sock")
    ward = Ward([], SharedOutput(1, "utf-8"))
    with ExitStack() as stack:
        server = stack.enter_context(closing(Server(ward)))
        server.listen()
        shifts = stack.enter_context(
            closing(Shifts(ward, partial(Mirror, partial(address.connect, path)), hour, folder))
        )
        setup = Setup(Hours(hour, 24 * len(judge.days), shifts.before_hour), Config(), [judge])
        ward.beds = [bed := Runner("soak", None, iter([setup]), speed=math.inf)]
        server.start()
        ward.run()
    return shifts.count, [*ward.problems, *bed.problems]


def faults(days: list[Day]) -> Iterator[str]:
    first, last = days[0], days[-1]
    if last.peak_mb - first.peak_mb > MOST_GROWTH_MB:
        yield f"memory grew by {last.peak_mb - first.peak_mb:.1f} MB after the first day"
    if not (np.nanstd(last.errors_ms, axis=0) < np.nanstd(first.errors_ms, axis=0) + MOST_WORSENING_MS).all():
        yield "RR or QT is less precise on the last day"
    for number, day in enumerate(days, 1):
        if day.alarms["fault"] or any(day.alarms[kind] < 24 for kind in ("vt", "vf", "asystole", "lead_off")):
            yield f"day {number} has a fault, or missed an episode: {dict(day.alarms)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=DAYS, choices=range(1, 366), metavar="N")
    count = parser.parse_args().days
    LIBC.mallopt(M_ARENA_MAX, 1)  # as the systemd unit sets it
    compile_kernels(print)
    hour = SimulatedEcg(Patient(fs=FS, leads=2, episodes=EPISODES), HOUR_S)
    judge = Judge(hour, count)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = str(Path(folder, "state"))
        size_mb = bed_mb(hour, Path(folder, "weighed").resolve())
        shifts, problems = soak(hour, judge, Path(folder).resolve())
    problems += [f"a bed takes {size_mb:.1f} MB"] * (size_mb >= MOST_BED_MB)
    rows = []
    for number in sorted({1, min(2, count), (count + 1) // 2, count}):
        day = judge.days[number - 1]
        lethal = " / ".join(str(day.alarms[kind]) for kind in ("vt", "vf", "asystole"))
        errors = (f"{error:.3f}" for error in np.nanstd(day.errors_ms, axis=0))
        rows.append((number, day.beats, lethal, *errors, f"{day.peak_mb:.1f}"))
    header = ("Day", "Beats", "`vt` / `vf` / `asystole`", "RR error SD, ms", "QT error SD, ms", "Peak memory, MB")
    around = (
        f"The other bed had {shifts} starts and {shifts} admissions. A full bed that records adds {size_mb:.1f} MB."
    )
    print(figures := f"{table(header, rows)}\n\n{around}")
    if problems := [*problems, *faults(judge.days)]:
        sys.exit("\n".join(map(str, problems)))
    if count == DAYS:
        fill("soak", figures, PERFORMANCE)


if __name__ == "__main__":
    main()
