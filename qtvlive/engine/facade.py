"""The pipeline's memory, seen from Python: how it starts, and what can be read from it."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal

import numpy as np

from qtvlive.config import Config, Limits
from qtvlive.engine import codes
from qtvlive.engine.beats.history import LeadHistory, knows_beats
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.beats.relearning import ASKED, LeadWatch, Relearned
from qtvlive.engine.forgetting import forget
from qtvlive.engine.indices.current import STALE_QT_S
from qtvlive.engine.indices.log import BeatLog
from qtvlive.engine.indices.screening import start_screen
from qtvlive.engine.models.contract import Contract, Model, Models
from qtvlive.engine.models.network import Network
from qtvlive.engine.pipeline import (
    BESIDE,
    CONDITIONS,
    CONTRACTS,
    RELEARNING_BIT,
    EngineState,
    Leads,
    Networks,
    Verdicts,
    advance,
)
from qtvlive.engine.records import Record, Vector, new_records, view_of
from qtvlive.engine.repolarisation.alternans import LeadAlternans
from qtvlive.engine.repolarisation.delineator_features import BEFORE_QRS
from qtvlive.engine.repolarisation.fiducials import SHORTEST_JT, place_t_end, release_t_end
from qtvlive.engine.repolarisation.qt import leads_of, start_qt
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, LATEST_T_END
from qtvlive.engine.repolarisation.st import ST_OBSTACLES
from qtvlive.engine.repolarisation.state import LEAST_AVERAGED, LOCKED, SET, LeadQt, Qt
from qtvlive.engine.rhythm.resuscitation import OVERRULED_S
from qtvlive.engine.rhythm.standstill import LITTLE_DOUBT
from qtvlive.engine.signal.stage import start_signals
from qtvlive.engine.signal.state import ABSENT, LeadSignal
from qtvlive.engine.timing import RATE_HZ, RING_HOPS, SAMPLE_MS, samples
from qtvlive.events import LeadValues
from qtvlive.status import AverageBeat

NOISY_SNR, CLEAN_SNR = 2.0, 8.0  # the ends of the quality scale
DEFAULT_LIMITS, LOOSEST_LIMITS = Limits(), Limits(vt_bpm=60, nsvt_beats=2)
STALE_T_WAVES_S = 40.0  # they are measured every 16 beats
NOTHING_BESIDE = np.zeros((0, len(BESIDE)))
_T_WAVES = ("measured_s", "twa_uv", "floor_uv", "spread_uv")
_OF_A_LEAD = ("st.obstacle", "st.measured_s", "st.level_uv", "st.noise_uv", "own_qt_ms")
_BITS = {kind: 1 << bit for bit, kind in enumerate(CONDITIONS)}
_VENTRICULAR = _BITS["vt"] | _BITS["vf"]
_SHOWN, _BEFORE_NEXT = slice(AVERAGE_CENTRE - samples(280), AVERAGE_CENTRE + samples(880)), samples(80)
_PLACED: tuple[Literal["automatic", "set", "locked"], ...] = ("automatic", "set", "locked")
_NO_RATE = {"lead_off": "leads off", "vf": "fibrillation", "asystole": "asystole", "noise": "noise", "pause": "pause"}
_NO_RATE |= {"compressions": "compressions", "pause_held": "noise"}


@cache
def trained_models() -> Models:
    return Models(map(Model.load, CONTRACTS))


def network_of(contract: Contract, models: Models | None = None, log_size: int = 0) -> Network:
    models = models or trained_models()
    return Network(models.layers[CONTRACTS.index(contract)], models.weights, models.new_work(), np.zeros(log_size))


class Engine:
    """Training gives it other `models`, and a `log_size` to keep that many of each one's inputs for `logged`."""

    def __init__(
        self,
        fs: float,
        rails_mv: Vector,
        config: Config,
        first_sample: int = 0,
        models: Models | None = None,
        log_size: int = 0,
    ) -> None:
        states, count, models = new_records(EngineState, 1), len(rails_mv), models or trained_models()
        self.state = state = states[0]
        self.leads = Leads(
            new_records(LeadSignal, count),
            new_records(LeadQuality, count),
            new_records(LeadHistory, count),
            new_records(LeadWatch, count),
            new_records(LeadQt, 2 * count),
            new_records(LeadAlternans, count),
            np.zeros(count),
        )
        logs = np.zeros((len(CONTRACTS), log_size))
        self._networks = Networks(models.layers, models.weights, models.new_work(), logs)
        taps = start_signals(state.clock, self.leads.signals, fs, rails_mv)
        self._memory = (states, *self.leads, *self._networks, taps)
        self._history, self._main = state.history, view_of(states, "kinds.main")
        self._qts, self._mark = list(state.kinds.qts), view_of(states, "relearning.mark")
        self._hr_bpm, self._rhythm = view_of(states, "alarms.rates.hr_bpm"), view_of(states, "patterns.rhythm")
        self._t_waves = [view_of(states, f"alternans.{name}") for name in _T_WAVES]
        self._of_leads = [[view_of(leads_of(self.leads.qts, kind), name) for name in _OF_A_LEAD] for kind in range(2)]
        self.conditions, self.in_gap = 0, False  # `in_gap` while the samples stand for ones that the link lost
        self.relearned: Relearned | None = None  # for the caller to take
        state.start_s = first_sample / fs
        state.alternans.measured_s = -math.inf
        start_qt(state.kinds, config.qt.method, config.qt.lead)
        start_screen(state.screen, config.window)
        verdicts = state.alarms
        verdicts.runs.age_s = state.any_runs.age_s = math.inf
        verdicts.rates.hr_bpm = verdicts.rates.slow_bpm = verdicts.rates.fast_bpm = math.nan
        verdicts.standstill.doubt = LITTLE_DOUBT
        _copy_limits(LOOSEST_LIMITS, state.any_runs.limits)
        _set_limits(verdicts, DEFAULT_LIMITS)
        self.set_limits(config.limits)

    def set_limits(self, limits: Limits) -> None:
        state = self.state
        if not state.own_limits:
            state.standard = state.alarms  # a copy
        _set_limits(state.alarms, limits)
        state.own_limits |= _limits_of(state.alarms) != _limits_of(state.standard)
        state.history.paced = limits.paced

    def advance(self, block: Vector, log: BeatLog, beside: Vector = NOTHING_BESIDE) -> int:
        """Returns how many samples were taken: fewer than all if `conditions` changed or the log is full."""
        taken, log.used, self.conditions = advance(*self._memory, block, beside, self.in_gap, log.rows, log.used)
        if self.conditions >> RELEARNING_BIT:
            state, cause = self.state, int(self.state.relearning.cause)
            state.relearning.cause = 0
            state.conditions = self.conditions = self.conditions ^ 1 << RELEARNING_BIT
            self.forget([index for index, watch in enumerate(self.leads.watches) if watch.due], cause)
        return taken

    def forget(self, leads: Sequence[int], cause: int = ASKED) -> None:
        """What was learned from these, counted from 0."""
        self.relearned = Relearned(cause, leads, any(qt.placed_by for qt in self._qts), self.holds("asystole"))
        if leads:
            forget(self.state, self.leads, leads)

    def overrule_compressions(self) -> None:
        """A person says that those waves are beats."""
        self.state.resuscitation.overruled_s = OVERRULED_S * self.holds("compressions")

    def awaits_first_beat(self) -> bool:
        """Since it began to learn again."""
        return bool(self._mark[0] == codes.RELEARNED)

    def leap_to(self, sample: int) -> None:
        """Give the next sample this number. The stages count only the samples that they were given."""
        self.state.start_s = (sample - self.state.clock.taken) / self.state.clock.fs

    def logged(self) -> dict[str, tuple[Vector, Vector]]:
        """For each model, the inputs of its calls since this was last asked, and their times in s."""
        calls = {}
        for contract, log in zip(CONTRACTS, self._networks.logs, strict=True):
            if log[0] >= len(log):
                raise OverflowError(f"the log of the {contract.name} model is full; read it more often")
            rows = log[1 : 1 + int(log[0])].reshape(-1, 1 + len(contract.inputs))
            calls[contract.name], log[0] = (rows[:, 1:].astype(np.float32), rows[:, 0] / RATE_HZ), 0
        return calls

    def holds(self, kind: str) -> bool:
        return self.conditions & _BITS[kind] != 0

    def has_ecg(self) -> bool:
        return bool(self.state.contact.sighted) and not (self.in_gap or self.holds("lead_off"))

    def waited_s(self, kind: str) -> float:
        """A lost electrode may be a standstill, so its alarm escalates by the time since the last beat."""
        lost = kind == "lead_off" and not self.state.contact.lead_off
        return float(self.state.silence.since_beat_s) + 1.0 if lost else 0.0

    def heart_rate(self) -> tuple[float | None, str | None]:
        """The rate, or the reason why there is none."""
        bpm = self._hr_bpm[0]
        if not math.isnan(bpm):
            return bpm, None
        usual = "no data" if self.in_gap else "no clear beats" if self._history.count > 2 else "learning ECG"
        return None, next((reason for kind, reason in _NO_RATE.items() if self.holds(kind)), usual)

    def rhythm(self) -> str:
        if self.conditions & _VENTRICULAR:
            return codes.RHYTHMS[codes.VENTRICULAR_RHYTHM]
        return codes.RHYTHMS[codes.UNKNOWN_RHYTHM if math.isnan(self._hr_bpm[0]) else self._rhythm[0]]

    def t_waves(self, now_s: float) -> list[float | None]:
        """Alternans, its floor, and the spread between leads."""
        measured_s, *values = [view[0] for view in self._t_waves]
        fresh = now_s - measured_s < STALE_T_WAVES_S and not self.conditions & _VENTRICULAR
        return [uv if fresh and uv == uv else None for uv in values]

    def lead_values(self, now_s: float, names: Sequence[str], no_st: str | None, no_beats: str) -> list[LeadValues]:
        """The codes say what rules out an ST level in every lead, if anything; and why none may have been measured."""
        rows = list[LeadValues]()
        for obstacle, measured_s, level_uv, noise_uv, own_ms in zip(*self._of_leads[self._main[0]], strict=True):
            is_fresh, lead = now_s - measured_s < STALE_QT_S, len(rows)
            why = no_st or (ST_OBSTACLES[obstacle] if is_fresh else no_beats)
            st_uv, noise_uv = (None, None) if why else (round(10 * level_uv) / 10, round(10 * noise_uv) / 10)
            qt_ms = float(round(own_ms)) if is_fresh and own_ms else None
            rows.append(LeadValues(now_s, names[lead], lead + 1, st_uv, None, noise_uv, qt_ms, why))
        return rows

    def quality(self) -> tuple[float | None, ...]:
        now, scale = self.state.clock.hop % RING_HOPS, math.log(CLEAN_SNR / NOISY_SNR)
        return tuple(
            None
            if signal.damage[now] == ABSENT
            else math.log(min(max(lead.snr, NOISY_SNR), CLEAN_SNR) / NOISY_SNR) / scale
            for signal, lead in zip(self.leads.signals, self.leads.qualities, strict=True)
        )

    def qt_lead(self) -> int | None:
        return int(self._qt.lead) + 1 if self._qt.delineated else None

    def scale_note(self) -> str | None:
        history, (least, most) = self._history, codes.PLAUSIBLE_QRS_MV
        if not knows_beats(history):
            return None
        height = max(np.ptp(past.waves[history.dominant]) for past in self.leads.pasts)
        if least <= height <= most or height == 0:
            return None
        likely = "volts" if height < least else "microvolts or ADC counts"
        return (
            f"a QRS of {height:.3g} is not plausible in mV, so the input may be in {likely}; its size in mV is unknown"
        )

    def average_beat(self, lead: int) -> AverageBeat | None:
        qt, record = self._qt, self._lead_qt(lead - 1)
        if record.averaged < LEAST_AVERAGED:
            return None
        stop, peak = min(_SHOWN.stop, AVERAGE_CENTRE + int(qt.room) - _BEFORE_NEXT), self._peak()
        time_ms = SAMPLE_MS * (np.arange(_SHOWN.start, stop) - peak)
        mv = record.average[_SHOWN.start : stop].astype(np.float64)
        if not qt.delineated:
            return AverageBeat(lead, time_ms, mv, None, None, None)
        fiducials = qt.fiducials
        onset, t_peak, t_end = fiducials.onset, fiducials.t_peak, fiducials.t_end
        places = [onset, t_peak, t_end, t_end - qt.earlier, t_end + qt.later]
        places += [onset + record.onset_offset, t_end + record.t_end_offset] if record.marked else []
        onset_ms, t_peak_ms, t_end_ms, earliest_ms, latest_ms, *own = [SAMPLE_MS * (float(at) - peak) for at in places]
        return AverageBeat(lead, time_ms, mv, onset_ms, t_peak_ms, t_end_ms, (earliest_ms, latest_ms), *own)

    def t_end_range_ms(self) -> tuple[float, float] | None:
        """Where a person may put it, counted from the R peak. None while there are no marks."""
        qt, peak = self._qt, self._peak()
        first, last = qt.fiducials.qrs_end + SHORTEST_JT, min(LATEST_T_END, AVERAGE_CENTRE + qt.room - BEFORE_QRS)
        return (float(SAMPLE_MS * (first - peak)), float(SAMPLE_MS * (last - peak))) if qt.delineated else None

    def place_t_end(self, t_end_ms: float | None, lock: bool) -> None:
        qt, lead = self._qt, self._lead_qt(self._qt.lead)
        if t_end_ms is None:
            release_t_end(qt, lead)
        else:
            place_t_end(qt, lead, self._peak() + t_end_ms / SAMPLE_MS, LOCKED if lock else SET)

    def t_end_placed(self) -> Literal["automatic", "set", "locked"]:
        return _PLACED[self._qt.placed_by]

    def move_pending(self) -> bool:
        """The marks have moved, and no beat has been measured since."""
        return bool(self._qt.break_reason == codes.QT_MOVED)

    def locked_qt_ms(self) -> float | None:
        qt = self._qt
        if qt.placed_by != LOCKED:
            return None
        return round(SAMPLE_MS * float(qt.fiducials.t_end - qt.fiducials.onset if qt.delineated else qt.last_qt), 1)

    def lock_qt(self, qt_ms: float) -> None:
        """As a person did before a restart."""
        qt = self._qt
        if qt.delineated:
            place_t_end(qt, self._lead_qt(qt.lead), qt.fiducials.onset + qt_ms / SAMPLE_MS, LOCKED)
        else:
            qt.placed_by, qt.last_qt = LOCKED, qt_ms / SAMPLE_MS

    def fix_qt_lead(self, lead: int | None) -> None:
        for qt in self._qts:
            qt.fixed_lead = (lead or 0) - 1

    @property
    def _qt(self) -> Qt:
        """Of the dominant kind of beat."""
        return self._qts[int(self._main[0])]

    def _lead_qt(self, lead: int) -> LeadQt:
        return leads_of(self.leads.qts, self._main[0])[lead]

    def _peak(self) -> float:
        """The R peak's place in the average."""
        return float(AVERAGE_CENTRE + self._history.templates[self._history.dominant].peak_offset)


def _limits_of(verdicts: Verdicts) -> list[Record]:
    return [verdicts.runs.limits, verdicts.ventricles.limits, verdicts.standstill.limits, verdicts.rates.limits]


def _set_limits(verdicts: Verdicts, limits: Limits) -> None:
    for record in _limits_of(verdicts):
        _copy_limits(limits, record)


def _copy_limits(limits: Limits, into: Record) -> None:
    for name in into.dtype.names or ():
        setattr(into, name, getattr(limits, name))
