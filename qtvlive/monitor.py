"""Samples in, events out. A monitor has no I/O, thread or wall clock: the sample count is its time."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.patterns import pattern_grounds
from qtvlive.alarms.tracker import Tracker
from qtvlive.alarms.trends import Trends
from qtvlive.config import Config, checked_baseline_qtc, checked_text
from qtvlive.engine import codes
from qtvlive.engine.facade import NOTHING_BESIDE, Engine
from qtvlive.engine.indices.log import BeatLog, beats_of, quadrant_points
from qtvlive.engine.indices.meter import Meter
from qtvlive.engine.indices.periodic import periodic_part
from qtvlive.engine.jit import on_compile
from qtvlive.engine.models.contract import Models
from qtvlive.engine.pipeline import BESIDE, CONDITIONS, REPEATED
from qtvlive.engine.words import closing_grounds, opening_grounds, relearning_words, run_end_s
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Event, Grounds, LeadValues, Window
from qtvlive.status import AverageBeat, Status
from qtvlive.store import upgrade
from qtvlive.stream import LATEST_S
from qtvlive.withheld import What, Withheld

LOWEST_HZ, HIGHEST_HZ, MOST_LEADS = 100, 8000, 256
_FLUSH_S = 2.0  # longer than any beat waits for its report
_GAP_BLOCK = 4096
SETTLED_S = 120.0  # of a gap, after which the stages have nothing left to decide
_STORED_LEADS = 12
_FINISHED = "this monitor has finished; make a new one for more samples"
_FLOAT = np.dtype(np.float64)


class Monitor:
    """One patient's ECG. However the samples are cut into pushes, the events are the same.

    `rails_mv` gives the lowest and highest value that the amplifier can deliver, for all leads or for each.
    `start_sample` is the number of the first sample, from which all times follow. With `lead_names`, a lead can be
    named where it is otherwise numbered. `models` replaces the trained networks, as for cross-validation.
    """

    def __init__(
        self,
        fs: float,
        leads: int = 1,
        config: Config | None = None,
        *,
        rails_mv: Sequence[float] | Sequence[Sequence[float]] | None = None,
        start_sample: int = 0,
        lead_names: Sequence[str] | None = None,
        models: Models | None = None,
    ) -> None:
        self.config = Config() if config is None else config
        _check(fs, leads, self.config)
        self.fs, self.leads, self.sample = float(fs), int(leads), int(start_sample)
        self.lead_names = _names(lead_names, self.leads)
        self._engine = Engine(self.fs, _rails(rails_mv, self.leads), self.config, self.sample, models)
        self._log, self._meter = BeatLog(self.config.window.length_s), Meter(self.config)
        self._tracker = Tracker(self.config.limits.silent)
        self._trends = Trends(self.config, self._tracker, beat_now=self._beat_now)
        self._windows = math.floor(self.sample / self.fs / self.config.window.step_s + 1e-9)
        self._gap_start = self.sample  # the sample after the last one that was pushed
        self._finished, self._withheld = False, Withheld()
        self._plan()

    def push(
        self,
        samples: ArrayLike,
        lead_off: ArrayLike | None = None,
        paced: ArrayLike | None = None,
        *,
        pressure: ArrayLike | None = None,
        pleth: ArrayLike | None = None,
    ) -> list[Event]:
        """Take samples in mV, shape (n,) or (n, leads), NaN where missing. `lead_off` holds the device's flags.

        The others have shape (n,). `paced` marks a pacemaker's spikes. The arterial `pressure` and the `pleth` may be
        in any unit, with NaN where missing; repeat each value of a slower wave until its next.
        """
        block, beside = self._block(samples), NOTHING_BESIDE
        if lead_off is not None:
            block = np.where(self._flags(lead_off, len(block)), math.nan, block)
        if pressure is not None or pleth is not None or paced is not None:
            beside = _beside((pressure, pleth, paced), len(block))
        events = self._run(block, beside, in_gap=False)
        if len(block):
            self._gap_start = self.sample
        return events

    def skip(self, samples: int) -> list[Event]:
        """Let samples pass that the link lost. Unlike NaN, they are not the electrodes' fault.

        A long gap costs no more than a short one: its windows stop once they hold no beat, and resume with the signal.
        """
        if samples < 0:
            raise InputError(f"cannot skip {samples} samples; give 0 or more")
        end = self.sample + int(samples)
        if end > LATEST_S * self.fs:
            raise InputError(f"a gap of {samples} samples is too long to time the beats after it; shorten it")
        count = min(end, self._gap_start + round(SETTLED_S * self.fs)) - self.sample
        missing = np.full((min(samples, _GAP_BLOCK), self.leads), math.nan)
        events = [event for left in range(count, 0, -_GAP_BLOCK) for event in self._run(missing[:left], in_gap=True)]
        return events + self._leap_to(end) if self.sample < end else events

    def finish(self) -> list[Event]:
        """Judge the beats that are still pending. They may start an alarm; one that is on stays so."""
        if self._finished:
            return []
        self._finished, self._engine.in_gap = True, True
        self._log.make_room(self._now_s)
        conditions = self._engine.conditions
        first, rest = self._log.used, np.full((math.ceil(_FLUSH_S * self.fs), self.leads), math.nan)
        while len(rest):
            rest = rest[self._engine.advance(rest, self._log) :]
        rows = self._log.rows[first : self._log.used]
        rows["reported_s"] = self._now_s
        return self._withheld.applied([*beats_of(rows), *self._rhythm_alarms(self._engine.conditions & ~conditions)])

    def relearn(self, lead: int | str | None = None, reason: str = "") -> list[Event]:
        """Learn the patient's beats again from here, as after moving the electrodes: in one lead, or else in all.

        Alarms and baselines stay. `reason` goes into the event, as when a source says that its lead has changed.
        """
        leads = range(self.leads) if lead is None else [self._lead_number(lead) - 1]
        if self._finished:
            raise InputError(_FINISHED)
        reason = checked_text("reason", reason)
        if not reason:  # a source that changes its lead has not seen the patient
            self._engine.overrule_compressions()
        self._engine.forget(leads)
        return self._planned(self._tell_relearning(reason))

    def change_lead(self, lead: int | str, name: str) -> list[Event]:
        """This lead is another from here on, such as V in place of II, and so is learned again."""
        place, names = self._lead_number(lead) - 1, list(self.lead_names)
        reason, names[place] = f"lead {names[place]} was changed to {checked_text('name', name)}", name
        self.lead_names = tuple(names)
        return self.relearn(place + 1, reason)

    def reset_baseline(self) -> list[Event]:
        """Learn the patient's usual QT-RR values, QTc, ST and ectopy again."""
        return self._planned(self._trends.forget(self._now_s))

    def baseline_state(self) -> dict[str, Any]:
        """The baselines, and a locked QT, as plain data, for `restore_baseline`."""
        return self._trends.state() | {"locked_qt_ms": self._engine.locked_qt_ms()}

    def restore_baseline(self, state: Mapping[str, Any]) -> list[Event]:
        if isinstance(qt_ms := state.get("locked_qt_ms"), float) and 0 < qt_ms < 1000:
            self._engine.lock_qt(qt_ms)
        return list(self._trends.restore(self._now_s, upgrade.baselines(state)))

    def set_limits(self, **limits: Any) -> list[Event]:
        """Change some of `config.limits` from the next sample on."""
        self.config = self.config.changed({"limits": limits})
        self._engine.set_limits(self.config.limits)
        return self._planned(self._tracker.turn_off(self.config.limits.silent, self._now_s))

    def set_t_end(self, t_end_ms: float | None, lock: bool = False) -> list[Event]:
        """Overrule the T end of the average beat, counted from its R peak. None gives it back to the delineator.

        The mark goes on following the T wave. If the wave changes, a set mark is given back, and a locked one stays.
        """
        if t_end_ms is not None:
            if (span := self._engine.t_end_range_ms()) is None:
                raise InputError("there is no marked average beat yet; wait for one, and then set its T end")
            if not isinstance(t_end_ms, Real) or not span[0] <= t_end_ms <= span[1]:
                raise InputError(f"the T end is {t_end_ms!r}; give {span[0]:.0f} to {span[1]:.0f} ms after the R peak")
        if t_end_ms is not None or self._engine.t_end_placed() != "automatic":
            self._trends.qtc.confirm()
        self._engine.place_t_end(t_end_ms, lock)
        return []

    def set_qt_lead(self, lead: int | str | None) -> list[Event]:
        """Time each beat in this lead from now on. None leaves the choice to the monitor."""
        self.config = self.config.changed({"qt": {"lead": None if lead is None else self._lead_number(lead)}})
        self._engine.fix_qt_lead(self.config.qt.lead)
        return []

    def set_baseline_qtc(self, qtc_ms: float) -> list[Event]:
        """Judge `qtc_rise` against this, as from an ECG taken before a drug."""
        return self._planned(self._trends.enter_qtc(self._now_s, checked_baseline_qtc(qtc_ms)))

    def mark_dose(self, text: str = "") -> list[Event]:
        """A drug is given now. From here on, each window has QTc's change from the ten minutes before."""
        self._trends.doses.mark(checked_text("dose", text))
        return []

    def withhold(self, what: What, reason: str | None) -> list[Event]:
        """Leave out values that the source cannot support, giving `reason` instead. None shows them again.

        `rate` is the heart rate and the PVC rate, and `timing` every rate and interval. Alarms go on.
        """
        had_no_variability = self._withheld.reason("variability")
        self._withheld.set(what, reason)
        self._meter.withheld = {
            "qtc": self._withheld.reason("qtc"),
            "variability": self._withheld.reason("variability"),
        }
        if had_no_variability and not self._withheld.reason("variability"):
            self._log = BeatLog(self.config.window.length_s)  # the beats so far would spoil windows for minutes
        return []

    def status(self) -> Status:
        engine, pre_vt = self._engine, self._trends.pre_vt
        return Status(
            self.sample / self.fs,
            *((None, no_rate) if (no_rate := self._withheld.reason("rate")) else engine.heart_rate()),
            quality=engine.quality(),
            qt_lead=engine.qt_lead(),
            baseline=self._trends.baseline(),
            baseline_progress=pre_vt.progress,
            cannot_judge=pre_vt.cannot_judge,
            scale_note=engine.scale_note(),
            t_end_placed=engine.t_end_placed(),
            why_no_qt=self._no_qt() or ("marks_moved" if self._has_just_moved() else None),
            rhythm=engine.rhythm(),
            dose=self._trends.doses.dose,
            no_timing=self._withheld.reason("timing"),
        )

    def average_beat(self, lead: int | str | None = None) -> AverageBeat | None:
        """Of a lead, named or counted from 1; by default the QT lead. None until there is one."""
        number = self._lead_number(lead)
        return None if self._withheld.reason("timing") else self._engine.average_beat(number)

    def baseline_beat(self, lead: int | str | None = None) -> AverageBeat | None:
        """The same from when the QTc baseline was learned."""
        beat = self._trends.qtc.baseline.beat
        return beat.of_lead(self._lead_number(lead)) if beat else None

    def quadrant_points(self) -> NDArray[np.float64]:
        """RR_PI and QT_PI of the window's pairs, shape (n, 2), oldest first."""
        return quadrant_points(self._log.window(self._now_s), self.config.window)

    def _beat_now(self) -> BaselineBeat | None:
        leads = dict.fromkeys([self._engine.qt_lead() or 1, *range(1, min(self.leads, _STORED_LEADS) + 1)])
        beats = tuple(filter(None, map(self._engine.average_beat, leads)))
        if not beats or beats[0].qrs_onset_ms is None or beats[0].t_end_ms is None:
            return None
        return BaselineBeat(beats, beats[0].qrs_onset_ms, beats[0].t_end_ms)

    def _has_just_moved(self) -> bool:
        """Since the last window, whose QT then no longer agrees with the average beat."""
        return self._engine.move_pending() or self._log.has_break(self._windows * self.config.window.step_s)

    def _no_qt(self) -> str | None:
        return self._lethal_rhythm() or ("relearning" if self._engine.awaits_first_beat() else None)

    def _lethal_rhythm(self) -> str | None:
        return "vf" if self._engine.holds("vf") else "vt" if self._engine.holds("vt") else None

    def _tell_relearning(self, reason: str = "") -> list[Alarm]:
        relearned, self._engine.relearned = self._engine.relearned, None
        detail = relearned and relearning_words(relearned, self.lead_names, reason)
        return self._tracker.tell("relearning", detail, self._now_s) if detail else []

    def _planned(self, alarms: Sequence[Alarm]) -> list[Event]:
        """For alarms raised between two pushes, whose end or escalation may be due before the next window."""
        self._plan()
        return list(alarms)

    def _lead_number(self, lead: int | str | None) -> int:
        if lead is None:
            return self._engine.qt_lead() or 1
        if (
            isinstance(lead, str)
            and (names := [name.casefold() for name in self.lead_names]).count(lead.casefold()) == 1
        ):
            return names.index(lead.casefold()) + 1
        if isinstance(lead, str) or lead not in range(1, self.leads + 1):
            raise InputError(f"there is no lead {lead!r}; give 1 to {self.leads}, or one of {self.lead_names}")
        return int(lead)

    @property
    def _now_s(self) -> float:
        """The time of the newest sample."""
        return _to_10_us(max(self.sample - 1, 0) / self.fs)

    def _block(self, samples: ArrayLike) -> NDArray[np.float64]:
        if type(samples) is np.ndarray and samples.dtype is _FLOAT and samples.flags.carray:
            block = samples
        else:
            block = _floats(samples)
        if block.ndim == 1 == self.leads:
            return block[:, None]
        if block.size == 0:
            block = block.reshape(-1, self.leads)
        if block.ndim != 2 or block.shape[1] != self.leads:
            raise InputError(f"samples have shape {block.shape}; give (n, {self.leads}), or set `leads` to fit")
        return block

    def _flags(self, lead_off: ArrayLike, count: int) -> NDArray[np.bool_]:
        flags = np.asarray(lead_off, bool)
        flags = flags[:, None] if flags.shape == (count,) else flags
        try:
            return np.broadcast_to(flags, (count, self.leads))
        except ValueError:
            raise InputError(f"lead_off has shape {flags.shape}; give ({count}, {self.leads})") from None

    def _run(
        self, block: NDArray[np.float64], beside: NDArray[np.float64] = NOTHING_BESIDE, *, in_gap: bool
    ) -> list[Event]:
        if self._finished:
            raise InputError(_FINISHED)
        engine, log = self._engine, self._log
        if len(block):
            engine.in_gap = in_gap
        events: list[Event] = []
        first, end = self.sample, self.sample + len(block)
        while self.sample < end:
            used, conditions = log.used, engine.conditions
            if self.sample == first and end <= self._stop:  # as most live pushes are, where a slice's cost tells
                self.sample += engine.advance(block, log, beside)
            else:
                part = slice(self.sample - first, self._stop - first)
                self.sample += engine.advance(block[part], log, beside[part])
            if log.used > used:
                events += beats_of(log.rows[used : log.used])
                log.make_room(self._now_s)
            if engine.conditions != conditions or self.sample == self._stop or engine.relearned:
                events += self._tell_relearning()
                events += self._rhythm_alarms(changed) if (changed := conditions ^ engine.conditions) else ()
                events += self._what_is_due()
                self._plan()
        return self._withheld.applied(events)

    def _leap_to(self, end: int) -> list[Event]:
        """Pass the rest of a gap without the stages, stopping only where a window or an escalation is due."""
        if self._finished:
            raise InputError(_FINISHED)
        window, events = self.config.window, list[Event]()
        emptied = self._gap_start + (window.length_s + window.step_s) * self.fs
        while self.sample < end:
            if emptied < self._window_stop <= end:
                near = math.floor(end / self.fs / window.step_s)
                self._windows = max(number for number in range(near - 1, near + 2) if self._stop_of(number) <= end)
                self._plan()
            self.sample = min(end, self._stop)
            if self.sample == self._stop:
                events += self._what_is_due()
                self._plan()
        self._engine.leap_to(end)
        return events

    def _stop_of(self, window: int) -> int:
        return math.ceil(window * self.config.window.step_s * self.fs - 1e-6)

    def _plan(self) -> None:
        """Find the sample count at which a window or an escalation is due."""
        self._window_stop = self._stop_of(self._windows + 1)
        escalation = self._tracker.next_escalation() * self.fs
        due = math.ceil(escalation - 0.1) + 1 if escalation < self._window_stop else self._window_stop
        self._stop = min(self._window_stop, max(due, self.sample + 1))

    def _rhythm_alarms(self, changed: int) -> list[Event]:
        events: list[Event] = []
        engine = self._engine
        for bit, kind in enumerate(CONDITIONS):
            if changed >> bit & 1 and engine.holds(kind):
                events += self._tracker.start(kind, self._grounds(kind), self._now_s, waited_s=engine.waited_s(kind))
            elif changed >> bit & 1:
                if summary := closing_grounds(kind, engine.state):
                    self._tracker.revise(kind, self._withheld.grounds(kind, summary))
                ended_s = run_end_s(kind, self._log.rows[: self._log.used], self._now_s)
                events += self._tracker.end(kind, self._now_s, ended_s=ended_s)
        for bit, kind in enumerate(REPEATED, len(CONDITIONS)):
            if changed >> bit & 1:
                grounds = self._grounds(kind)
                worse = grounds._replace(detail=f"worse: {grounds.detail}")
                events += self._tracker.repeat(kind, grounds if kind == "lead_off" else worse, self._now_s)
        return events

    def _grounds(self, kind: str) -> Grounds:
        rows = self._log.window(self._now_s)
        if kind in codes.LASTING_PATTERNS:
            return pattern_grounds(kind, rows)
        return self._withheld.grounds(kind, opening_grounds(kind, self._engine.state, rows))

    def _what_is_due(self) -> list[Event]:
        now_s = self._now_s
        events: list[Event] = list(self._tracker.escalate(now_s))
        if self.sample == self._window_stop:
            self._windows += 1
            end_s = _to_10_us(self._windows * self.config.window.step_s)
            engine, no_qt = self._engine, self._no_qt()
            now = end_s, engine.heart_rate()[0], engine.rhythm()
            reading = self._meter.read(self._log.window(end_s), *now, no_qt=no_qt, t_waves=engine.t_waves(end_s))
            lethal = self._lethal_rhythm() is not None
            leads = self._lead_values(reading.window, no_qt)
            events += self._trends.update(
                reading, self.config.limits, now_s, has_ecg=engine.has_ecg(), lethal=lethal, leads=leads
            )
        return events

    def _lead_values(self, window: Window, no_qt: str | None) -> list[LeadValues]:
        """A filter that is too narrow for QT distorts ST too."""
        withheld = "withheld" if self._withheld.reason("st") or self._withheld.reason("qtc") else None
        no_st = no_qt or withheld or (None if self._engine.has_ecg() else "gap")
        no_beats = "paced" if window.rhythm == "paced" else window.why_no_qtc or "few_normal_beats"
        return self._engine.lead_values(window.time_s, self.lead_names, no_st, no_beats)


def _to_10_us(time_s: float) -> float:
    """As the kernels round. `round(time_s, 5)` goes through text, and takes ten times as long."""
    return round(time_s * 1e5) / 1e5


def _check(fs: float, leads: int, config: Config) -> None:
    if not isinstance(fs, Real) or not LOWEST_HZ <= fs <= HIGHEST_HZ:
        raise InputError(
            f"the sampling rate is {fs} Hz; give {LOWEST_HZ} Hz (QRS and QT cannot be timed under that) to "
            f"{HIGHEST_HZ} Hz (resample a faster signal)"
        )
    if not isinstance(leads, Integral) or not 1 <= leads <= MOST_LEADS:
        raise InputError(f"leads is {leads!r}; give a whole number from 1 to {MOST_LEADS}")
    if not isinstance(config, Config):
        raise InputError(f"config is {config!r}; give a qtvlive.Config, as from Config.from_dict(...)")
    if (config.qt.lead or 0) > leads:
        raise InputError(f"qt.lead is {config.qt.lead}, but {leads} lead(s) are in use; give 1 to {leads}")


def _floats(samples: ArrayLike) -> NDArray[np.float64]:
    """In the one layout that the kernels are compiled for."""
    try:
        plain = np.ma.filled(samples, math.nan) if isinstance(samples, np.ma.MaskedArray) else samples
        return np.array(plain, np.float64, order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must be numbers in mV, with NaN where missing ({error})") from None


def _beside(columns: Sequence[ArrayLike | None], count: int) -> NDArray[np.float64]:
    beside = np.full((count, len(BESIDE)), math.nan)
    for name, into, values in zip(BESIDE, beside.T, columns, strict=True):
        if values is not None and np.shape(values) != (count,):
            raise InputError(f"{name} has shape {np.shape(values)}; give ({count},)")
        into[:] = math.nan if values is None else _floats(values)
    return beside


def _names(lead_names: Sequence[str] | None, leads: int) -> tuple[str, ...]:
    if lead_names is None:
        return tuple(str(number + 1) for number in range(leads))
    if isinstance(lead_names, str) or len(lead_names) != leads:
        raise InputError(f"lead_names is {lead_names!r}; give a list with a name for each of the {leads} lead(s)")
    return tuple(map(str, lead_names))


def _rails(rails_mv: ArrayLike | None, leads: int) -> NDArray[np.float64]:
    try:
        rails = np.broadcast_to(np.array((-math.inf, math.inf) if rails_mv is None else rails_mv, float), (leads, 2))
    except ValueError:
        rails = np.zeros((1, 2))
    if not (rails[:, 0] < rails[:, 1]).all():
        raise InputError(f"rails_mv is {rails_mv!r}; give (lowest, highest), once or for each lead")
    return rails


def compile_kernels(announce: Callable[[str], object] | None = None) -> None:
    """Load the kernels now, so that no push has to wait. `announce` is told if they must be compiled first."""
    text = "Compiling the signal kernels for this machine. This happens once, and takes about a minute."
    with on_compile(lambda: announce and announce(text)):
        Monitor(LOWEST_HZ).skip(LOWEST_HZ * math.ceil(Config().window.step_s))
        periodic_part(BeatLog(0).rows)
