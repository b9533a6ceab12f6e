"""The ectopy surge: PVCs and short runs well above this patient's own last hours. And ectopy that never ends."""

from collections import deque
from collections.abc import Iterable

from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config
from qtvlive.events import Alarm, Grounds, Window

KEEP_EVERY_S = 60.0
HISTORY_MINUTES, LEAST_MINUTES = 240, 20
NEWEST_MINUTES = 10  # are left out of the baseline: they may hold the surge
USUAL_QUANTILE = 0.75
HYSTERESIS = 0.7
MOSTLY, ASK_AFTER_S = 0.75, 120.0
ONLY_VENTRICULAR = (
    "nearly every beat has been ventricular for minutes. Look at the patient and the ECG. Only if these are the "
    "patient's own beats, as after an electrode has moved, have the monitor learn them again"
)


class EctopyWatch:
    def __init__(self, config: Config, tracker: Tracker) -> None:
        self._config, self._step_s = config.warnings, config.window.step_s
        self._surge = Debounced("ectopy_surge", tracker)
        self._unkept_s = 0.0
        self.history: deque[float] = deque(maxlen=HISTORY_MINUTES)
        self.baseline_per_min: float | None = None

    def reset(self, now_s: float, history: Iterable[float] = ()) -> list[Alarm]:
        self.history = deque(history, HISTORY_MINUTES)
        self._take_baseline()
        return self._surge.abandon(now_s, "baseline reset")

    def update(self, per_min: float | None, now_s: float, *, has_ecg: bool) -> list[Alarm]:
        if per_min is None:
            return self._surge.abandon(now_s, "cannot be judged (too few beats)")
        self._unkept_s += self._step_s
        while self._unkept_s >= KEEP_EVERY_S:
            self._unkept_s -= KEEP_EVERY_S
            self.history.append(per_min)
            self._take_baseline()
        usual, config = self.baseline_per_min, self._config
        if usual is None or not has_ecg:
            self._surge.hold(now_s)
            return []
        limit = max(config.surge_ratio * usual, usual + config.surge_per_min)
        surges = per_min >= limit * (HYSTERESIS if self._surge.active else 1.0)
        words = f"{per_min:.1f} PVCs and runs a minute (baseline {usual:.1f})" if surges else None
        grounds = Grounds(words, per_min, limit, "/min") if words else None
        return self._surge.update(grounds, now_s, config.raise_after_s, config.clear_after_s, per_min)

    def _take_baseline(self) -> None:
        older = sorted(list(self.history)[:-NEWEST_MINUTES])
        self.baseline_per_min = older[int(USUAL_QUANTILE * len(older))] if len(self.history) >= LEAST_MINUTES else None


class RhythmCheck:
    """A wide rhythm is never learned without a sign that it is the patient's own, so in the end a person is asked."""

    def __init__(self, tracker: Tracker) -> None:
        self._check = Debounced("rhythm_check", tracker)

    def update(self, window: Window, now_s: float, *, has_ecg: bool) -> list[Alarm]:
        if not has_ecg or window.hr_bpm is None or window.pvc_per_min is None:
            self._check.hold(now_s)
            return []
        lasts = window.pvc_per_min > MOSTLY * window.hr_bpm and window.rhythm != "sinus"
        return self._check.update(ONLY_VENTRICULAR if lasts else None, now_s, ASK_AFTER_S, 0.0)
