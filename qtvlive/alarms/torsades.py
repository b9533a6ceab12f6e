"""The signs that come before torsades de pointes, and QTc against the time before a dose."""

from collections import deque
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from qtvlive.alarms.qtc_baseline import QtcStep
from qtvlive.alarms.tracker import Debounced, Tracker
from qtvlive.config import Config, Limits
from qtvlive.engine.indices.meter import WindowReading
from qtvlive.engine.repolarisation.alternans import SIGNIFICANT
from qtvlive.events import Alarm, Grounds, Window
from qtvlive.status import DoseMark

LEAST_TRIGGERS = 3  # in five minutes, as one or two may be mislabelled artefact
RAISE_AFTER_S, CLEAR_AFTER_S = 20.0, 300.0  # ectopy comes in bursts, which are one episode
TWA_HYSTERESIS, PVC_HYSTERESIS = 0.8, 0.7
BEFORE_DOSE_S, LEAST_BEFORE_S = 600.0, 60.0


class TorsadesWatch:
    """Also the two plain signs that have alarms of their own, which are silent unless switched on."""

    def __init__(self, tracker: Tracker) -> None:
        self._risk, self._alternans, self._rate = (
            Debounced(kind, tracker) for kind in ("torsades_risk", "alternans", "pvc_rate")
        )

    def update(
        self, reading: WindowReading, long_qt: str | None, limits: Limits, now_s: float, *, blind: bool
    ) -> list[Alarm]:
        """`long_qt` describes a QTc that is over its limit or has risen."""
        if blind:
            for each in (self._risk, self._alternans, self._rate):
                each.hold(now_s)
            return []
        window, timing = reading.window, (now_s, RAISE_AFTER_S, CLEAR_AFTER_S)
        twa_uv, per_min = visible_alternans_uv(window), window.pvc_per_min or 0.0
        alternates = twa_uv > limits.twa_uv * (TWA_HYSTERESIS if self._alternans.active else 1.0)
        twa = f"T-wave alternans of {twa_uv:.0f} µV (noise floor {window.twa_floor_uv:.0f} µV)" if alternates else None
        often = per_min > limits.pvc_per_min * (PVC_HYSTERESIS if self._rate.active else 1.0)
        rate = f"{per_min:.0f} PVCs a minute, limit {limits.pvc_per_min:g}" if often else None
        alarms = self._alternans.update(twa and Grounds(twa, twa_uv, limits.twa_uv, "µV"), *timing, twa_uv)
        alarms += self._rate.update(rate and Grounds(rate, per_min, limits.pvc_per_min, "/min"), *timing, per_min)
        if not (long_qt or self._risk.stirring):
            return alarms
        counts = {"PVCs on the T wave": reading.r_on_t, "short-long-short cycles": reading.short_long_short}
        signs = [f"{count:.0f} {words} in 5 minutes" for words, count in counts.items() if count >= LEAST_TRIGGERS]
        signs += [twa] if twa else []
        evidence = f"{long_qt}, with {' and '.join(signs)}" if long_qt and signs else None
        return alarms + self._risk.update(evidence, *timing, sum(counts.values()) + twa_uv / 10)


def visible_alternans_uv(window: Window) -> float:
    """0 unless it stands clear of its floor."""
    return window.twa_uv if window.twa_uv and window.twa_uv > SIGNIFICANT * (window.twa_floor_uv or 0.0) else 0.0


class DoseWatch:
    def __init__(self, config: Config) -> None:
        self._step_s = config.window.step_s
        self._before_ms: deque[float | None] = deque(maxlen=max(round(BEFORE_DOSE_S / self._step_s), 1))
        self.dose: DoseMark | None = None

    def mark(self, text: str) -> None:
        known = [qtc_ms for qtc_ms in self._before_ms if qtc_ms is not None]
        self.dose = DoseMark(
            text, 0.0, sum(known) / len(known) if len(known) * self._step_s >= LEAST_BEFORE_S else None
        )

    def update(self, qtc_ms: float | None, step: QtcStep | None) -> float | None:
        """The change of QTc since the dose. The values before it follow a step as the baseline does."""
        shift_ms = step.offset_ms if step else 0.0
        if step and step.is_move and not shift_ms:  # the earlier values were read on another wave
            self._before_ms.clear()
        elif shift_ms:
            self._before_ms = deque((each and each + shift_ms for each in self._before_ms), self._before_ms.maxlen)
        self._before_ms.append(qtc_ms)
        if not (dose := self.dose):
            return None
        before_ms = dose.qtc_before_ms and dose.qtc_before_ms + shift_ms
        self.dose = DoseMark(dose.text, dose.age_s + self._step_s, before_ms, dose.marks_moved or bool(step))
        return qtc_ms - before_ms if qtc_ms and before_ms else None

    def state(self) -> dict[str, Any] | None:
        return asdict(self.dose) if self.dose else None

    def restore(self, state: Mapping[str, Any]) -> None:
        before_ms = state["qtc_before_ms"] and float(state["qtc_before_ms"])
        self.dose = DoseMark(str(state["text"]), float(state["age_s"]), before_ms, bool(state["marks_moved"]))
