"""All the alarms that are judged once a window, and the patient's baselines behind them."""

from collections.abc import Callable, Mapping
from typing import Any

from qtvlive.alarms.baseline_beat import BaselineBeat
from qtvlive.alarms.ectopy import EctopyWatch
from qtvlive.alarms.pre_vt import Evidence, PreVtWatch
from qtvlive.alarms.qtc import QtcWatch
from qtvlive.alarms.torsades import DoseWatch, TorsadesWatch
from qtvlive.alarms.tracker import Tracker
from qtvlive.config import Config, Limits
from qtvlive.engine.indices.meter import Reading
from qtvlive.events import Alarm, Event, Window
from qtvlive.status import Baseline

# This column and the next two are filled here. Slicing is much quicker than `_replace`.
_ZONE = Window._fields.index("in_zone")


class Trends:
    def __init__(
        self,
        config: Config,
        tracker: Tracker,
        *,
        needs_floor: bool = True,
        beat_now: Callable[[], BaselineBeat | None] = lambda: None,
    ) -> None:
        # A baseline means something only under the settings that it was measured with.
        self._measured_by = [config.window.counting, config.qt.method, config.qt.correction]
        self.pre_vt = PreVtWatch(config, tracker, needs_floor=needs_floor)
        self.qtc, self._ectopy = QtcWatch(config, tracker, beat_now), EctopyWatch(config, tracker)
        self._torsades, self.doses = TorsadesWatch(tracker), DoseWatch(config)

    def update(self, reading: Reading, limits: Limits, now_s: float, *, blind: bool = False) -> list[Event]:
        """The window, now with what the warnings make of it, and the alarms that change."""
        alarms = [
            *self.pre_vt.update(reading, now_s),
            *self.qtc.update(reading, limits, now_s, blind=blind),
            *self._ectopy.update(reading.ectopy_per_min, now_s),
            *self._torsades.update(reading, self.qtc.long_qt, limits, now_s, blind=blind),
        ]
        ours = self.pre_vt.in_zone, self.pre_vt.zone_note, self.doses.update(reading)
        return [Window._make((*reading.window[:_ZONE], *ours, *reading.window[_ZONE + len(ours) :])), *alarms]

    def baseline(self) -> Baseline:
        usual = self.pre_vt.baseline._asdict() if self.pre_vt.baseline else {}
        return Baseline(**usual, qtc_ms=self.qtc.baseline_ms, pvc_per_min=self._ectopy.baseline_per_min)

    def state(self) -> dict[str, Any]:
        return {
            "measured_by": self._measured_by,
            "pre_vt": self.pre_vt.baseline._asdict() if self.pre_vt.baseline else None,
            "qtc_ms": self.qtc.baseline_ms,
            "beat": self.qtc.baseline_beat.state if self.qtc.baseline_beat else None,
            "ectopy_per_min": [round(value, 2) for value in self._ectopy.history],
            "dose": self.doses.state(),
        }

    def reset(self, now_s: float, state: Mapping[str, Any]) -> list[Alarm]:
        """To a saved state. What it lacks, or holds in a form not understood, is learned again."""
        try:
            alike = list(state.get("measured_by", ())) == self._measured_by
            usual = Evidence(**state["pre_vt"]) if alike and state["pre_vt"] else None
            qtc_ms = float(state["qtc_ms"]) if alike and state["qtc_ms"] else None
            beat = BaselineBeat.from_state(state["beat"]) if qtc_ms and state.get("beat") else None
            history = [float(value) for value in state.get("ectopy_per_min", ())]
            if alike and state.get("dose"):
                self.doses.restore(state["dose"])
        except (LookupError, TypeError, ValueError):
            usual, qtc_ms, beat, history = None, None, None, []
        return (
            self.pre_vt.reset(now_s, usual)
            + self.qtc.reset(now_s, qtc_ms, beat, by_old_rules="beat" not in state)
            + self._ectopy.reset(now_s, history)
        )
