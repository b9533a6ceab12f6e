"""One patient's recent past, in fixed memory: the ECG, the trends and the event list.

The bed writes it and others read it, each for a moment under one lock. A screen has a copy, which the
`..._since` methods here and the `add_...` methods there keep up to date.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass, replace
from heapq import merge
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qtvlive.alarms.kinds import KINDS
from qtvlive.engine.indices.meter import why_not_sinus
from qtvlive.events import Alarm, Beat, Priority, Window
from qtvlive.loops import workers
from qtvlive.outputs.base import Given, Message, Noted, Reported
from qtvlive.outputs.signs import zone_words
from qtvlive.stream import Action, Block, Gap, SourceInfo, names_in_turn

ECG_S = 60.0
BEFORE_S, AFTER_S = 16.0, 8.0  # of the ECG kept around an event
STRIP_BYTES = 2_000_000  # for all of them; the oldest go first
ENTRIES = 500
THEIR_ENTRIES = 100  # of those, so that a hospital monitor's many alarms do not push out ours
TREND_STEP_S = 10.0
TREND_ROWS = 8640  # 24 hours
TRENDS = ("hr_bpm", "qtc_ms", "nn_pn", "qtvi", "qt_jitter_ms", "pvc_per_min")


@dataclass(frozen=True, eq=False)
class Strip:
    """A stretch of ECG, NaN where there is none, and its beats."""

    first_sample: int
    fs: float
    samples: NDArray[np.float32]
    beats: tuple[Beat, ...]
    waves: NDArray[np.float32] | None = None  # as in a block
    paced: tuple[int, ...] = ()  # the numbers of the samples with a pace marker
    lead_names: tuple[str, ...] = ()  # as they were then

    @property
    def end_s(self) -> float:
        return (self.first_sample + len(self.samples)) / self.fs


@dataclass(eq=False)
class Entry:
    """A line of the event list."""

    time_s: float
    utc: float
    title: str
    detail: str = ""
    priority: Priority | None = None  # of an alarm
    lasted_s: float | None = None  # the event's own length, once its alarm has ended
    strip: Strip | None = None
    what: str = "alarm"  # or the `what` of a Noted
    number: int = 0  # in its history
    changed: int = 0  # the history's count of changes when it last changed


class Past(NamedTuple):
    """What a run before a restart has recorded."""

    windows: Callable[[], Sequence[Window]]  # on a timeline that ends at 0
    ended_utc: float
    ends_s: float = 0.0


def nn_plus_pn(nn: float | None, pn: float | None) -> float | None:
    return None if nn is None or pn is None else nn + pn


def entry_into_zone(was_in_zone: bool, window: Window, utc: float) -> Entry | None:
    words = zone_words(was_in_zone, window)
    return words and Entry(window.time_s, utc, *words, what="zone")


def _row_of(window: Window) -> NDArray[np.float64]:
    values = window._asdict() | {"nn_pn": nn_plus_pn(window.qtrr_nn, window.qtrr_pn)}
    if window.hr_bpm is None and window.rhythm in (None, "unknown"):  # no heart is seen, so the rest is from before
        values |= dict.fromkeys(TRENDS)
    elif why_not_sinus(window.rhythm, window):
        values |= dict.fromkeys(("nn_pn", "qtvi", "qt_jitter_ms"))
    return np.array([window.time_s, *(values[name] for name in TRENDS)], float)


class History:
    def __init__(self, info: SourceInfo) -> None:
        self.fs = info.fs
        self.first_sample = self.end_sample = info.start_sample
        self.changes = 0  # of the entries and the trends
        self._in_zone = False
        self._lock = threading.Lock()
        self._ecg = np.full((round(ECG_S * info.fs), len(info.lead_names)), np.nan, np.float32)
        self._waves = np.full((len(self._ecg), len(info.waves)), np.nan, np.float32)
        self._paced: deque[int] = deque(maxlen=800)
        self._info = info
        self._names = deque([(info.start_sample, info.lead_names)], 20)  # and from which sample
        self._beats: deque[Beat] = deque(maxlen=400)
        self._trends = np.full((TREND_ROWS, 1 + len(TRENDS)), np.nan)
        self._trends_changed = np.zeros(TREND_ROWS, np.int64)
        self._beat_count = 0
        self._entries: deque[Entry] = deque(maxlen=ENTRIES)
        self._lasting: dict[int, Entry] = {}
        self._awaiting_strip: deque[Entry] = deque(maxlen=ENTRIES)
        self._with_strip: deque[Entry] = deque()
        self._unread: list[Past] = []
        self._recalling: Future[None] | None = None

    def handle(self, message: Message) -> None:
        with self._lock:
            match message:
                case Given(item=Block(samples=samples, waves=waves, paced=paced)):
                    if paced is not None:
                        self._paced += (self.end_sample + np.flatnonzero(paced)).tolist()
                    self._add_samples(samples, waves)
                case Given(item=Action(name="change_lead") as action):
                    self._info = self._info.after(action)
                    self._names.append((self.end_sample, self._info.lead_names))
                case Given(item=Gap(samples=count)):
                    self._add_gap(count)
                case Reported(event=Beat() as beat):
                    self._beats.append(beat)
                    self._beat_count += 1
                case Reported(stamp=stamp, event=Window() as window):
                    self._add_row(_row_of(window))
                    if entry := entry_into_zone(self._in_zone, window, stamp.utc):
                        self._add_entry(entry)
                    self._in_zone = bool(window.in_zone)
                case Reported(stamp=stamp, event=Alarm() as alarm):
                    self._add_alarm(alarm, stamp.utc - max(0.0, stamp.sample / self.fs - alarm.time_s))
                case Noted(stamp=stamp, what=what, text=text, who=who):
                    self._add_entry(Entry(stamp.sample / self.fs, stamp.utc, text, who and f"by {who}", what=what))

    def add_earlier(self, past: Past | None, entries: Iterable[Entry], shift_s: float) -> None:
        """Trends and events from before a restart, moved onto this run's timeline."""
        with self._lock:
            self._unread += [past._replace(ends_s=past.ends_s + shift_s)] if past else []
            for entry in entries:
                self._list(replace(entry, time_s=entry.time_s + shift_s, strip=None))

    def recall(self) -> Future[None]:
        """Have a worker read the trends from before a restart. A day takes a second, which no bed may wait for."""
        with self._lock:
            self._recalling = self._recalling or workers.submit(self._read_past)
            return self._recalling

    def moved_to(self, info: SourceInfo, shift_s: float) -> "History":
        """The same trends and events, for another source."""
        history = History(info)
        with self._lock:
            rows, entries, unread = self._trends[self._trends_changed > 0], list(self._entries), self._unread
        rows[:, 0] += shift_s
        history.add_trends(rows[np.argsort(rows[:, 0])])
        history.add_earlier(None, entries, shift_s)
        for past in unread:
            history.add_earlier(past, (), shift_s)
        return history

    def after(self, earlier: "History") -> "History":
        """The two as one, on this one's timeline. Neither is written to any more."""
        with self._lock, earlier._lock:
            whole = copy(self)
            whole._entries, whole._unread, whole._recalling = (
                deque(maxlen=ENTRIES),
                earlier._unread + self._unread,
                None,
            )
            whole._trends, whole._trends_changed = self._trends.copy(), self._trends_changed.copy()
            for part in (earlier, self):
                for row in part._trends[part._trends_changed > 0]:
                    whole._add_row(row, only_if_newer=True)
                for entry in part._entries:
                    whole._list(entry)
        return whole

    def samples_since(self, sample: int, beats: int, most: int) -> tuple[Strip, int]:
        """At most so many samples, the newest, with the beats after the first `beats`; and the beats' count."""
        with self._lock:
            first = max(sample, self.end_sample - min(most, len(self._ecg)), self.first_sample)
            new = min(self._beat_count - beats, len(self._beats))
            newest = tuple(self._beats[index] for index in range(-new, 0))
            return self._strip(first, self.end_sample, newest), self._beat_count

    def trends_since(self, changes: int) -> tuple[NDArray[np.float64], list[Entry]]:
        """The rows of the trends, and the entries, that have changed since `self.changes` was this."""
        with self._lock:
            entries = [replace(entry, strip=None) for entry in self._entries if entry.changed > changes]
            return self._trends[self._trends_changed > changes], entries

    def add_strip(self, strip: Strip) -> None:
        with self._lock:
            if strip.first_sample > self.end_sample:
                self._add_gap(strip.first_sample - self.end_sample)
            self._add_samples(strip.samples, strip.waves)
            self._paced += strip.paced
            self._beats += strip.beats

    def rename_leads(self, names: tuple[str, ...]) -> None:
        with self._lock:
            self._names.append((self.end_sample, names))

    def add_trends(self, rows: NDArray[np.float64], entries: Sequence[Entry] = ()) -> None:
        """An entry that is here already is changed in place, so that it stays chosen."""
        with self._lock:
            for row in rows:
                self._add_row(row)
            known = {entry.number: entry for entry in self._entries}
            for entry in entries:
                if old := known.get(entry.number):
                    old.priority, old.lasted_s, old.detail = entry.priority, entry.lasted_s, entry.detail
                else:
                    self._append(entry)

    def strip(self, before_s: float) -> Strip:
        """The newest ECG."""
        with self._lock:
            return self._cut(self.end_sample - round(before_s * self.fs), self.end_sample)

    def strip_around(self, entry: Entry) -> Strip | None:
        """None if it is no longer kept."""
        with self._lock:
            return self._cut_around(entry) if entry in self._awaiting_strip else entry.strip

    def entries(self) -> list[Entry]:
        """The newest first."""
        with self._lock:
            return list(reversed(self._entries))

    def trends(self, since_s: float) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float64]]]:
        """Times and values, in no particular order."""
        with self._lock:
            rows = self._trends[self._trends[:, 0] >= since_s]
        return rows[:, 0], dict(zip(TRENDS, rows[:, 1:].T, strict=True))

    def _add_samples(self, samples: NDArray[np.floating], waves: NDArray[np.floating] | None = None) -> None:
        self.end_sample += len(samples)
        _put(self._ecg, samples, self.end_sample)
        if count := self._waves.shape[1]:
            _put(self._waves, np.full((len(samples), count), np.nan) if waves is None else waves, self.end_sample)
        # Two seconds more, as beats are reported late.
        self._keep_strips(self.end_sample / self.fs - AFTER_S - 2)

    def _add_gap(self, count: int) -> None:
        if count > AFTER_S * self.fs:
            self._keep_strips(np.inf)
        filled = min(count, len(self._ecg))
        self.end_sample += count - filled
        self._add_samples(np.full((filled, self._ecg.shape[1]), np.nan))

    def _read_past(self) -> None:
        rows, entries = [], list[Entry]()
        for past in self._unread:
            was_in_zone = True  # so the first window is no entry into it
            for window in past.windows():
                utc, window = past.ended_utc + window.time_s, window._replace(time_s=window.time_s + past.ends_s)
                rows.append(_row_of(window))
                entries += filter(None, [entry_into_zone(was_in_zone, window, utc)])  # which the journal lacks
                was_in_zone = bool(window.in_zone)
        with self._lock:
            for row in rows:
                self._add_row(row, only_if_newer=True)
            for entry in entries:
                entry.number = entry.changed = self.changes = self.changes + 1
            self._entries = deque(merge(self._entries, entries, key=lambda entry: entry.time_s), ENTRIES)
            self._unread = []

    def _add_row(self, row: NDArray[np.float64], *, only_if_newer: bool = False) -> None:
        place = int(row[0] // TREND_STEP_S) % TREND_ROWS
        if not (only_if_newer and self._trends[place, 0] > row[0]):
            self.changes += 1
            self._trends[place], self._trends_changed[place] = row, self.changes

    def _add_alarm(self, alarm: Alarm, utc: float) -> None:
        if alarm.phase == "raised":
            self._lasting[alarm.id] = Entry(alarm.time_s, utc, KINDS[alarm.kind].title, alarm.detail)
            self._add_entry(self._lasting[alarm.id])
        if entry := self._lasting.get(alarm.id):
            entry.priority, entry.lasted_s = alarm.priority, alarm.lasted_s
            entry.detail = alarm.detail  # at its end, that sums it up
            entry.changed = self.changes = self.changes + 1
            if alarm.phase == "cleared":
                del self._lasting[alarm.id]

    def _add_entry(self, entry: Entry) -> None:
        self._list(entry)
        self._awaiting_strip.append(entry)

    def _list(self, entry: Entry) -> None:
        entry.number = entry.changed = self.changes = self.changes + 1
        self._append(entry)

    def _append(self, entry: Entry) -> None:
        if entry.what == "theirs" and len(theirs := [x for x in self._entries if x.what == "theirs"]) >= THEIR_ENTRIES:
            self._entries.remove(theirs[0])
            if theirs[0] in self._awaiting_strip:
                self._awaiting_strip.remove(theirs[0])
        self._entries.append(entry)

    def _keep_strips(self, until_s: float) -> None:
        while self._awaiting_strip and self._awaiting_strip[0].time_s <= until_s:
            entry = self._awaiting_strip.popleft()
            entry.strip = self._cut_around(entry)
            self._with_strip.append(entry)
            strip_bytes = self._ecg.nbytes * (BEFORE_S + AFTER_S) / ECG_S
            if len(self._with_strip) > min(ENTRIES, max(4, STRIP_BYTES / strip_bytes)):
                oldest = next((x for x in self._with_strip if x.what == "theirs"), self._with_strip[0])
                self._with_strip.remove(oldest)
                oldest.strip = None

    def _cut_around(self, entry: Entry) -> Strip:
        return self._cut(round((entry.time_s - BEFORE_S) * self.fs), round((entry.time_s + AFTER_S) * self.fs))

    def _cut(self, start: int, stop: int) -> Strip:
        stop = min(stop, self.end_sample)
        start = min(stop, max(start, self.end_sample - len(self._ecg), self.first_sample))
        beats = tuple(beat for beat in self._beats if start <= beat.time_s * self.fs < stop)
        return self._strip(start, stop, beats)

    def _strip(self, start: int, stop: int, beats: tuple[Beat, ...]) -> Strip:
        waves = _taken(self._waves, start, stop) if self._waves.size else None
        waves = None if waves is None or np.isnan(waves).all() else waves
        paced = tuple(sample for sample in self._paced if start <= sample < stop)
        before = [self._names[0][1], *(names for at, names in self._names if at <= start)]
        names = names_in_turn([before[-1], *(names for at, names in self._names if start < at < stop)])
        return Strip(start, self.fs, _taken(self._ecg, start, stop), beats, waves, paced, names)


def _put(ring: NDArray[np.float32], rows: NDArray[np.floating], end: int) -> None:
    kept = np.minimum(np.maximum(rows[-len(ring) :], -1e30), 1e30)  # within float32
    first = (end - len(kept)) % len(ring)
    room = len(ring) - first
    ring[first : first + len(kept)] = kept[:room]
    if len(kept) > room:
        ring[: len(kept) - room] = kept[room:]


def _taken(ring: NDArray[np.float32], start: int, stop: int) -> NDArray[np.float32]:
    """A copy."""
    first = start % len(ring)
    head = ring[first : first + stop - start]
    return np.concatenate((head, ring[: stop - start - len(head)]))
