"""Records a bed. A failing disk raises `storage`; what was missed is written when the disk works again."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qtvlive.outputs.base import (
    Admission,
    Announced,
    Given,
    Identified,
    Lost,
    Message,
    Noted,
    Output,
    Quoted,
    Report,
    Reported,
    Stamp,
    Tick,
)
from qtvlive.outputs.clock import SampleClock
from qtvlive.store import layout
from qtvlive.store.files import DeletedError
from qtvlive.store.grid import Grid
from qtvlive.store.writer import Writer, describe
from qtvlive.stream import Action, Block, Gap, Notice, SourceInfo
from qtvlive.text import utc_text

CLOCK_EVERY_S = 60
CLOCK_SETTLES_S = 2  # a first block may have come late, so the clock is soon noted again
BASELINE_EVERY_S = 60
RETRY_S = 2.0
CLIPPED_FOR_S = 10
LONG_GAP_S = 600  # which is not filled with frames: a new recording starts after it
_BATCH_BYTES = 1 << 20  # a replay at full speed gives much between two ticks
_WAITING, _LOSING = "samples wait in memory, and are lost if the run ends first", "samples are being lost"


class Recorder(Output):
    name = "recording"
    trouble = "storage"
    wants = (*Output.wants, Quoted)
    can_wait = True
    _writer: Writer

    def __init__(self, parent: Path, info: SourceInfo) -> None:
        """`parent` holds the recordings of a patient who has no stay on disk."""
        self._parent = parent.expanduser().resolve()
        self._fs = info.fs
        self._grid = Grid(info)

    def adjust(self, block: Block) -> Block:
        waves = block.waves
        if waves is not None and waves.size:
            waves = np.column_stack(
                [grid.round(values) for grid, values in zip(self._grid.waves, waves.T, strict=False)]
            )
        return replace(block, samples=self._grid.round(block.samples), waves=waves)

    def open(self, admission: Admission, report: Report) -> None:
        last: Admission | None = getattr(self, "_admission", None)
        before = self._writer.folder if last and admission.patient and last.patient == admission.patient else None
        self._report, self._admission = report, admission
        self._withheld: dict[str, Action] = {}
        self._last_tick: Tick | None = None
        self._told_trouble = ""
        self._start(admission, before)
        self._flush()

    def _start(self, admission: Admission, before: Path | None) -> None:
        journal, utc = admission.journal, admission.stamp.utc
        self._writer = Writer(
            lambda: journal.new_recording(utc) if journal else layout.next_folder(self._parent, admission.bed, utc),
            admission.info,
            admission.config,
            self._grid,
            bed=admission.bed,
            patient=admission.patient,
            utc=utc,
            describe=journal.describe if journal else describe,
            continues=lambda: journal.last_recording if journal else before,
        )
        self._unwritten = 0  # the samples of a long gap, in which this recording ends
        self._clock_due = self._baseline_due = self._clipped_until = self._retry_at = -math.inf
        self._clock = SampleClock(self._fs, admission.stamp)
        self._disk_trouble = ""
        self._told_folder = self._is_deleted = False
        self._told_lost = self._told_remarks = 0

    def handle(self, message: Message) -> None:
        if self._unwritten and isinstance(message, Given) and isinstance(message.item, Block):
            self._start_after_gap(message.stamp, len(message.item.samples))
        writer, utc = self._writer, message.stamp.utc
        match message:
            case Given():
                self._store(message)
            case Quoted(theirs=theirs):
                writer.theirs(theirs)
            case Noted(what="theirs"):
                pass  # their own file has it
            case Reported(event=event):
                writer.event(event)
            case Announced(annunciation=now):
                how = {"state": now.state, "acknowledged": now.acknowledged, "silenced": now.silenced}
                writer.note("alarm", id=now.alarm.id, kind=now.alarm.kind, **how, utc=utc_text(utc))
            case Noted(what=what, text=text, who=who):
                # A mark belongs where its key was pressed, which is before its text was typed.
                sample, by = min(message.stamp.sample, writer.sample), {"who": who} if who else {}
                writer.note("log", sample=sample, what=what, text=text, utc=utc_text(utc), **by)
            case Lost(samples=samples) if self._unwritten:
                self._unwritten += samples
            case Lost(samples=samples):
                writer.lose(samples)
            case Identified(patient=patient):  # the journal changes the description
                self._admission = replace(self._admission, patient=patient)
            case Tick():
                self._keep_baseline(message)
        if (isinstance(message, Tick) or writer.waiting_bytes > _BATCH_BYTES) and time.monotonic() >= self._retry_at:
            self._flush()

    def close(self) -> None:
        if self._is_deleted:
            return
        if self._last_tick:
            self._writer.baseline(self._last_tick.baseline_state)
        sizes = self._writer.beside.sizes
        self._writer.note("end", utc=utc_text(time.time()), **({"sizes": sizes} if sizes else {}))
        self._flush()
        if not self._disk_trouble:
            with suppress(OSError):  # the header without a length stays, and is as true
                self._writer.seal()
        self._writer.close()
        if self._disk_trouble:
            self._report(Notice("info", True, f"the end of the recording is lost: {self._disk_trouble}"))

    def _start_after_gap(self, stamp: Stamp, block_samples: int) -> None:
        """The engine goes on as it was. What it `carried` over is noted, so that the recording also replays alone."""
        self._flush()
        if self._disk_trouble:  # closing would lose what waits in memory
            self._writer.gap(self._unwritten)
            self._unwritten, self._clock_due = 0, -math.inf
            return
        self.close()
        tick, admission, start = self._last_tick, self._admission, self._writer.sample + self._unwritten
        ago_s = block_samples / self._fs
        admission = replace(
            admission,
            info=replace(admission.info, start_sample=start),
            config=(tick and tick.config) or admission.config,
            stamp=Stamp(start, stamp.utc - ago_s, stamp.monotonic - ago_s),
        )
        self._start(admission, self._writer.folder)
        restore = Action("restore_baseline", {"state": tick.baseline_state if tick else {}})
        for action in (restore, *self._withheld.values()):
            self._writer.note("action", name=action.name, arguments=dict(action.arguments), carried=True)

    def _store(self, given: Given) -> None:
        writer, item = self._writer, given.item
        self._clock.follow(given)
        if isinstance(item, Gap) and (self._unwritten or item.samples > LONG_GAP_S * self._fs):
            writer.note("gap", samples=item.samples)
            self._unwritten += item.samples
        elif isinstance(item, Gap):
            writer.gap(item.samples)
            self._clock_due = -math.inf  # a gap's length is only an estimate
        elif not isinstance(item, Block):
            writer.note("action", name=item.name, arguments=dict(item.arguments))
            self._admission = replace(self._admission, info=self._admission.info.after(item))
            if item.name == "withhold":
                self._withheld[item.arguments["what"]] = item
            self._baseline_due = -math.inf  # a baseline that was reset must not come back with --resume
        elif len(item.samples):
            writer.block(item)
            if (np.abs(item.samples) >= layout.LARGEST / self._grid.gain).any():
                self._clipped_until = writer.sample + CLIPPED_FOR_S * self._fs
            if writer.sample >= self._clock_due:
                self._note_clock(given.stamp)

    def _note_clock(self, stamp: Stamp) -> None:
        self._writer.note("clock", utc=utc_text(self._clock.utc_of(stamp)))
        sample, period = self._writer.sample, CLOCK_EVERY_S * self._fs
        is_first = self._clock_due == -math.inf
        self._clock_due = sample + CLOCK_SETTLES_S * self._fs if is_first else (sample // period + 1) * period

    def _keep_baseline(self, tick: Tick) -> None:
        self._last_tick = tick
        if self._writer.sample >= self._baseline_due:
            self._writer.baseline(tick.baseline_state)
            self._baseline_due = self._writer.sample + BASELINE_EVERY_S * self._fs

    def _flush(self) -> None:
        try:
            self._writer.flush()
        except DeletedError:
            self._writer.close()
            self._is_deleted = True
            raise  # the bed raises `storage`, and opens this output again: a new recording
        except OSError as error:
            self._disk_trouble = f"cannot write to {self._writer.folder or self._parent}: {error.strerror or error}"
            self._retry_at = time.monotonic() + RETRY_S
        else:
            self._disk_trouble = ""
            self._tell_news()
        trouble = self._trouble()
        if trouble != self._told_trouble:
            self._report(Notice("storage", bool(trouble), trouble))
            if self._is_losing():  # an alarm's new detail is no event, so only a screen would show it
                self._report(Notice("info", True, f"the recording's memory is full: {_LOSING}"))
            self._told_trouble = trouble

    def _tell_news(self) -> None:
        if not self._told_folder:
            if self._admission.journal:
                self._admission.journal.last_recording = self._writer.folder
            self._report(Notice("info", True, f"recording to {self._writer.folder}"))
            self._told_folder = True
        for remark in list(self._writer.beside.remarks)[self._told_remarks :]:
            self._report(Notice("info", True, remark))
            self._told_remarks += 1
        if lost := self._writer.lost_samples - self._told_lost:
            self._report(Notice("info", True, f"{lost / self._fs:.1f} s are missing from the recording"))
            self._told_lost += lost

    def _is_losing(self) -> bool:
        return bool(self._disk_trouble) and self._writer.lost_samples > self._told_lost

    def _trouble(self) -> str:
        if self._disk_trouble:
            return f"{self._disk_trouble}; {_LOSING if self._is_losing() else _WAITING}"
        if self._writer.sample < self._clipped_until:
            limit = layout.LARGEST / self._grid.gain
            return f"samples beyond ±{limit:.0f} are clipped to fit the recording; check --unit"
        return ""
