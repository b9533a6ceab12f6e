"""The kernels' memory, seen from Python: how it starts, and what can be read from it."""

import math

import numpy as np

from qtvlive.alarms.rhythm.conditions import CONDITIONS
from qtvlive.alarms.rhythm.silence import LITTLE_DOUBT
from qtvlive.config import Config, Limits
from qtvlive.detect import state
from qtvlive.detect.delineate import LEAST_BEATS
from qtvlive.detect.history import SURE_BEATS_TO_LEARN
from qtvlive.detect.intake import ABSENT, FLAT_S, resampling_filter, samples_needed
from qtvlive.detect.network import install_weights, trained_weights
from qtvlive.detect.qt_methods import METHODS
from qtvlive.detect.timing import RING_HOPS, SAMPLE_MS, samples
from qtvlive.detect.vectors import Vector
from qtvlive.indices.log import BeatLog
from qtvlive.indices.screening import rule_of
from qtvlive.pipeline import advance
from qtvlive.status import AverageBeat

PLAUSIBLE_QRS_MV = (0.04, 20.0)
NOISY_CLARITY, CLEAN_CLARITY = 2.0, 8.0
_SHOWN = slice(state.AVERAGE_CENTRE - samples(280), state.AVERAGE_CENTRE + samples(720))
_NO_RATE = {"lead_off": "leads off", "vf": "fibrillation", "asystole": "asystole", "noise": "noise", "pause": "pause"}


class Engine:
    def __init__(self, fs: float, rails_mv: Vector, config: Config, first_sample: int) -> None:
        self._cores, self._taps = np.zeros(1, state.CORE), resampling_filter(fs)
        self.core, self.leads = self._cores[0], np.zeros(len(rails_mv), state.LEAD)
        self.conditions = 0
        self._clock, self._rhythm, qt = self.core["clock"], self.core["rhythm"], self.core["qt"]
        self._clock["fs"], self._clock["first_sample"] = fs, first_sample
        self._clock["needed"] = samples_needed(fs, 0, self._taps)
        self.leads["rail_low"], self.leads["rail_high"] = np.transpose(rails_mv)
        self.leads["flat_limit"], self.leads["absent_run"], self.leads["previous"] = FLAT_S * fs, fs, math.nan
        self.leads["damage"].reshape(-1, 2, RING_HOPS)[:, :, 3:] = ABSENT  # what came before the start
        for name in ("hr_bpm", "slow_bpm", "fast_bpm"):
            self._rhythm[name] = math.nan
        self._rhythm["run_age_s"], self._rhythm["doubt"] = math.inf, LITTLE_DOUBT
        qt["method"], qt["fixed_lead"] = METHODS.index(config.qt.method), (config.qt.lead or 0) - 1
        qt["last_end"] = -math.inf
        self.core["screen"]["rule"], self.core["screen"]["rr_ms"] = rule_of(config.window), math.nan
        install_weights(self.core, trained_weights())
        self.set_limits(config.limits)

    def set_limits(self, limits: Limits) -> None:
        for name in state.LIMITS.names or ():
            self.core["limits"][name] = getattr(limits, name)

    @property
    def in_gap(self) -> bool:
        return bool(self._clock["in_gap"])

    @in_gap.setter
    def in_gap(self, value: bool) -> None:
        self._clock["in_gap"] = value

    def advance(self, block: Vector, log: BeatLog) -> int:
        """Returns how many samples were taken: fewer than all if `conditions` changed or the log is full."""
        taken, log.used, self.conditions = advance(self._cores, self.leads, self._taps, block, log.rows, log.used)
        return taken

    def holds(self, kind: str) -> bool:
        return bool(self.conditions >> CONDITIONS.index(kind) & 1)

    def heart_rate(self) -> tuple[float | None, str | None]:
        """The rate, or the reason why there is none."""
        bpm = float(self._rhythm["hr_bpm"])
        if not math.isnan(bpm):
            return bpm, None
        usual = "no data" if self.in_gap else "no clear beats" if self.core["detector"]["beats"] > 2 else "learning"
        return None, next((reason for kind, reason in _NO_RATE.items() if self.holds(kind)), usual)

    def quality(self) -> tuple[float | None, ...]:
        away = self.leads["damage"][:, self._clock["hop"] % RING_HOPS] == ABSENT
        clarity = self.leads["clarity"].clip(NOISY_CLARITY, CLEAN_CLARITY)
        shares = np.log(clarity / NOISY_CLARITY) / math.log(CLEAN_CLARITY / NOISY_CLARITY)
        return tuple(None if off else share for off, share in zip(away, shares.tolist(), strict=True))

    def qt_lead(self) -> int | None:
        return int(self.core["qt"]["lead"]) + 1 if self.core["qt"]["marked"] else None

    def scale_note(self) -> str | None:
        if self.core["detector"]["sure_beats"] < SURE_BEATS_TO_LEARN:
            return None
        height, (least, most) = (
            np.ptp(self.leads["shape_wave"][:, self.core["dominant"]], axis=1).max(),
            PLAUSIBLE_QRS_MV,
        )
        if least <= height <= most or height == 0:
            return None
        likely = "volts" if height < least else "microvolts or ADC counts"
        return f"a QRS of {height:.3g} is not plausible in mV, so the input may be in {likely}; working uncalibrated"

    def average_beat(self, lead: int) -> AverageBeat | None:
        qt, record = self.core["qt"], self.leads[lead - 1]
        if record["averaged"] < LEAST_BEATS:
            return None
        stop = min(_SHOWN.stop, state.AVERAGE_CENTRE + int(qt["room"]) - samples(80))
        shown, dominant = np.arange(_SHOWN.start, stop), self.core["shapes"][self.core["dominant"]]
        peak = state.AVERAGE_CENTRE + float(dominant["peak_offset"])
        marks = [SAMPLE_MS * (float(qt["marks"][name]) - peak) for name in ("onset", "t_peak", "t_end")]
        onset_ms, t_peak_ms, t_end_ms = marks if qt["marked"] else (None, None, None)
        mv = record["average"][shown].astype(np.float64)
        return AverageBeat(lead, SAMPLE_MS * (shown - peak), mv, onset_ms, t_peak_ms, t_end_ms)
