"""Puts a monitor's waves side by side, on one timeline and in a fixed number of leads."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import BREAK_S, LONGEST_GAP_S
from qtvlive.sources.hospital.base import Fact, Said, WaveRun
from qtvlive.sources.leads import find_leads, listing
from qtvlive.sources.piece import Piece
from qtvlive.stream import Action, Item, Notice, Theirs, Wave

MOST_LEADS = 3  # unless the user asks for more
_BEST_FIRST = ("II", "V1", "V", "V5", "I")
_SAME_S = 0.002
_SPARED_S = 3.0  # before a lead's place goes to one that was there all along
_ABSENT_S = 5.0
_GONE_BACK_S = 30.0
_MOST_RUNS, _MOST_CHANNELS = 512, 64
_FROZEN_REPEATS = 2
_FROZEN = "the same samples come again and again; check the patient, and then the monitor and its gateway"
_NARROW = "the monitor's ECG filter bends the T wave; for QT, set it to Monitor or Diagnostic"

Key = tuple[str, str, float]  # the kind, the name and the rate


class Assembly:
    """It outlives connections, so that a change of lead or patient in between is seen. Call `choose` before `take`."""

    def __init__(self, waves: Sequence[Wave], wanted: Sequence[str], origin: str) -> None:
        self.waves, self._wanted, self._origin = tuple(waves), wanted, origin
        self.fs, self.lead_names, self.burst_s, self.unused = 0.0, list[str](), 0.0, list[str]()
        self.facts: dict[str, object] = {}
        self._waiting: list[Item] = []  # for the next piece
        self._absent_s, self._spared_s = defaultdict[str, float](float), defaultdict[str, float](float)  # by lead
        self._offered: set[str] = set()  # the leads that were there at the last piece
        self._last_samples, self._repeats = np.empty(0), 0
        self.begin_again()

    def begin_again(self) -> None:
        """The monitor's count of time may have started anew."""
        self._runs: dict[Key, deque[WaveRun]] = {}
        self._done_s: float | None = None
        self._used: set[Key] = set()  # in the last piece
        self._break_s = 0.0

    @property
    def has_ecg(self) -> bool:
        return any(self._ecg_runs())

    def add(self, said: Said, arrived: float) -> list[Piece]:
        """What came before a change goes out before it."""
        if isinstance(said, Theirs):
            self._waiting = [*(each for each in self._waiting if not isinstance(each, Theirs)), said]
        elif isinstance(said, Fact):
            if said.what in self.facts and self.facts[said.what] == said.value:
                return []
            pieces = self.take(arrived, all_of_it=True) if self.fs else []
            news = list(self._news(said))
            self._waiting = [*(each for each in self._waiting if each not in news), *news]
            self.facts[said.what] = said.value
            return pieces
        elif len(said.values):
            return self._add_run(said, arrived)
        return []

    def put_back(self, items: Iterable[Item]) -> None:
        """For the next piece to carry: what the monitor has said still holds when its samples are dropped."""
        self._waiting[:0] = (item for item in items if not isinstance(item, Theirs))

    def _add_run(self, run: WaveRun, arrived: float) -> list[Piece]:
        pieces, jump_s = [], run.start_s - (run.start_s if self._done_s is None else self._done_s)
        if run.kind == "ecg" and not -_GONE_BACK_S < jump_s < LONGEST_GAP_S:
            pieces = self.take(arrived, all_of_it=True)
            self.begin_again()
            self._break_s = BREAK_S
        if (key := (run.kind, run.name, run.fs)) in self._runs or len(self._runs) < _MOST_CHANNELS:
            if self._done_s is not None and abs(run.end_s - self._done_s) < _SAME_S:  # too late, so the next waits
                self._used.add(key)
            self._runs.setdefault(key, deque(maxlen=_MOST_RUNS)).append(run)
        return pieces

    def _news(self, fact: Fact) -> Iterator[Item]:
        is_first = fact.what not in self.facts
        if fact.what == "patient" and not is_first:
            yield Notice("confirm_patient", True, "the hospital monitor's patient has changed")
        elif fact.what == "category" and fact.value:
            yield Notice("info", True, f"the monitor says that the patient is {fact.value}; qtvlive is made for adults")
        elif fact.what == "filter":
            is_narrow = fact.value == "narrow"
            if is_narrow or not is_first:
                yield Notice("narrow_filter", is_narrow, _NARROW * is_narrow, ("qtc", "variability") * is_narrow)
            words = f'the monitor\'s ECG filter is {"" if is_first else "now "}"{fact.value}"'
            yield Notice("info", True, words) if is_first else Action("relearn", {"reason": words})

    def choose(self) -> None:
        """Of the leads that have come: those asked for, or else the best at the rate that has most."""
        runs = list(self._ecg_runs())
        first_s = min(run.start_s for run in runs)
        early = [run for run in runs if run.start_s < first_s + 1]
        offered = list(dict.fromkeys(run.name for run in runs))
        if self._wanted:
            self.lead_names = [offered[lead] for lead in find_leads(self._wanted, offered, self._origin)]
            self.fs = max(run.fs for run in runs if run.name == self.lead_names[0])
        else:
            sound = [run for run in early if np.isfinite(run.values).any()] or early
            by_rate = {run.fs: list(dict.fromkeys(x.name for x in sound if x.fs == run.fs)) for run in sound}
            self.fs, names = max(by_rate.items(), key=lambda each: (len(each[1]), each[0]))
            if len(names) > MOST_LEADS:
                names.sort(key=lambda name: [*_BEST_FIRST, name].index(name))
            self.lead_names = names[:MOST_LEADS]
        if not 100 <= self.fs <= 8000:
            fs, self.fs = self.fs, 0.0
            raise InputError(f"{self._origin} sends its ECG at {fs:g} Hz; have it send 100 to 8000")
        self.unused = [name for name in offered if name not in self.lead_names]
        self.burst_s = max(run.end_s - run.start_s for run in early)
        self.waves = tuple(wave._replace(fs=min(wave.fs, self.fs)) for wave in self.waves)

    def take(self, arrived: float, *, all_of_it: bool = False) -> list[Piece]:
        """A period may come in several messages, so it waits for the waves of the last, until the next has begun."""
        pieces = []
        while span := self._next_span():
            is_whole = all(key in self._runs and self._runs[key][-1].end_s > span[1] - _SAME_S for key in self._used)
            if not (all_of_it or is_whole or any(run.start_s > span[1] - _SAME_S for run in self._ecg_runs())):
                break
            pieces.append(self._piece(*span, arrived))
            for key, runs in list(self._runs.items()):
                while runs and runs[0].end_s < span[1] + _SAME_S:
                    runs.popleft()
                if not runs:
                    del self._runs[key]
        return pieces

    def _ecg_runs(self) -> Iterator[WaveRun]:
        return (run for key, runs in self._runs.items() if key[0] == "ecg" for run in runs)

    def _next_span(self) -> tuple[float, float] | None:
        done_s = -math.inf if self._done_s is None else self._done_s

        def order(run: WaveRun) -> tuple[float, int]:
            return max(run.start_s - _SAME_S, done_s), [*self.lead_names, run.name].index(run.name)

        run = min((run for run in self._ecg_runs() if run.end_s > done_s + _SAME_S), key=order, default=None)
        return run and (run.start_s if run.start_s > done_s + _SAME_S else done_s, run.end_s)

    def _piece(self, start_s: float, end_s: float, arrived: float) -> Piece:
        is_break = self._done_s is None and self._break_s > 0
        lost_s = self._break_s if self._done_s is None else start_s - self._done_s
        present = {
            key: own
            for key, runs in self._runs.items()
            if (own := [run for run in runs if run.start_s < end_s - _SAME_S and run.end_s > start_s + _SAME_S])
        }
        before = (
            *self._waiting,
            *self._follow_leads([run for own in present.values() for run in own], end_s - start_s),
        )
        times_s = start_s + np.arange(round((end_s - start_s) * self.fs)) / self.fs
        samples, waves = (np.full((len(times_s), len(each)), np.nan) for each in (self.lead_names, self.waves))
        paced, self._used = np.zeros(len(times_s), bool), {key for key in present if key[0] == "ecg"}
        wanted = [(samples[:, place], "ecg", name) for place, name in enumerate(self.lead_names)]
        for column, kind, name in [*wanted, *((waves[:, n], wave.kind, "") for n, wave in enumerate(self.waves))]:
            keys = (key for key in present if key[0] == kind and name in ("", key[1]))
            for key in sorted(keys, key=lambda key: key[2] != self.fs):
                if np.isnan(column).all():
                    self._used.add(key)
                    _fill(column, paced, times_s, present[key])
        before, self._waiting, self._done_s = (*before, *self._look_for_repeats(samples)), [], end_s
        marks = paced if paced.any() else None
        return Piece(
            samples, arrived, round(lost_s * self.fs), resumed=is_break, waves=waves, paced=marks, before=before
        )

    def _look_for_repeats(self, samples: np.typing.NDArray[np.float64]) -> Iterator[Notice]:
        """A gateway that is stuck would show a steady rhythm for ever. Only a demonstration repeats exactly."""
        is_same = np.array_equal(samples, self._last_samples, equal_nan=True) and not self.facts.get("demo")
        has_shape = is_same and bool((np.abs(np.diff(samples, axis=0)) > 0).any())  # a flat line is the engine's
        was_frozen, self._last_samples = self._repeats >= _FROZEN_REPEATS, samples
        self._repeats = self._repeats + 1 if has_shape else 0
        if (is_frozen := self._repeats >= _FROZEN_REPEATS) != was_frozen:
            yield Notice("signal_frozen", is_frozen, _FROZEN * is_frozen, ("timing",) * is_frozen)

    def _follow_leads(self, runs: Sequence[WaveRun], length_s: float) -> Iterator[Item]:
        """A lead that has gone, or stays invalid, gives its place to a sound one. One that the user named keeps it."""
        offered = [run.name for run in runs if run.kind == "ecg"]
        sound = dict.fromkeys(run.name for run in runs if run.kind == "ecg" and np.isfinite(run.values).any())
        spare = sorted((name for name in sound if name not in self.lead_names), key=self._offered.__contains__)
        for place, name in enumerate(self.lead_names):
            self._absent_s[name] = 0 if name in offered else self._absent_s[name] + length_s
            self._spared_s[name] = self._spared_s[name] + length_s if spare and name not in sound else 0
            is_replaced = name not in offered and spare and spare[0] not in self._offered
            is_named = bool(self._wanted) and not self._wanted[place].isdecimal()
            if not is_named and (is_replaced or self._spared_s[name] > _SPARED_S):
                is_alone = len(self.lead_names) > 1 and sound.keys().isdisjoint(self.lead_names)
                self.lead_names[place], self._spared_s[name] = spare.pop(0), 0
                yield Action("change_lead", {"lead": place + 1, "name": self.lead_names[place]})
                if is_alone:  # or the beats would be matched with what the others showed
                    yield Action("relearn", {"reason": f"lead {name} was changed to {self.lead_names[place]}"})
            elif self._absent_s[name] - length_s <= _ABSENT_S < self._absent_s[name]:
                yield Notice("info", True, f"the monitor no longer sends lead {name}")
        if not self._wanted and (new := [name for name in spare if name not in self.unused]):
            self.unused += new
            yield Notice("info", True, f"the monitor also sends {listing(new)}, which stands in if a lead fails")
        self._offered = set(offered)


def _fill(
    column: np.typing.NDArray[np.float64],
    paced: np.typing.NDArray[np.bool_],
    times_s: np.typing.NDArray[np.float64],
    runs: Iterable[WaveRun],
) -> None:
    """An ECG at another rate is interpolated, and any other wave is held from value to value."""
    for run in runs:
        count = len(run.values)
        places = np.round((times_s - run.start_s) * count / (run.end_s - run.start_s), 2)
        own = (places > -0.5) & (places < count + (0 if run.kind == "ecg" else 1))
        if run.kind == "ecg":
            column[own] = np.interp(places[own], np.arange(count), run.values)
        else:
            column[own] = run.values[np.clip(places[own].astype(int), 0, count - 1)]
        if run.kind == "ecg" and run.paced is not None and own.any():
            marks = np.flatnonzero(run.paced)
            marks = marks[(marks > places[0] - 1) & (marks < places[-1] + max(1, count / len(places)))]
            paced[np.minimum(places.searchsorted(marks - 0.5), len(places) - 1)] = True
