"""What the page asks for, as plain values."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qtvlive.analysis.holter import Holter
from qtvlive.errors import InputError, suggestion
from qtvlive.events import Beat
from qtvlive.report.moments import baseline_caveat
from qtvlive.review import closeup, findings, overview, shapes, traces
from qtvlive.review.overview import TRENDS, Values
from qtvlive.store.case import Case
from qtvlive.store.corrections import Correction
from qtvlive.store.frames import by_lead, column, during, events_of
from qtvlive.store.theirs import NUMBERS
from qtvlive.text import printable

WORK_S = 0.03  # of a long job in one request, so that a jump never waits long
DAY_S = 86_400.0


class Answers:
    """`opens_at_s` is where the page begins."""

    def __init__(self, case: Case, who: str, opens_at_s: float | None = None) -> None:
        self.case, self.who, self._opens_at_s = case, who, case.start_s if opens_at_s is None else opens_at_s
        self._revision, self._trouble = 1, list[str]()
        self._shapes: tuple[object, shapes.Shapes] | None = None

    def refresh(self) -> None:
        """Take in new samples, a recording that goes on from the last, and other people's corrections."""
        try:
            case, self._trouble = self.case.refreshed(), []
        except (InputError, OSError) as error:
            case, self._trouble = self.case, [f"this can no longer be read: {error}"]
        if case is not self.case:
            self.case, self._revision = case, self._revision + 1
            for name in ("_baselines", "_holter", "_scale"):
                vars(self).pop(name, None)

    def correct(self, correction: Correction) -> str:
        entry_id = self.case.correct(correction, self.who)
        self.refresh()
        return entry_id

    def undo(self, entry_id: str) -> None:
        self.case.undo(entry_id, self.who)
        self.refresh()

    def problems(self) -> list[str]:
        no_ecg = [f"there is no ECG, as {why}"] if (why := self.case.why_no_ecg()) else []
        return overview.lines([*self._trouble, *no_ecg, *self.case.problems])

    def revision(self) -> Values:
        self.refresh()
        return {"revision": self._revision, "problems": self.problems()}

    def overview(self) -> Values:
        return self.revision() | overview.of(self.case) | {"who": printable(self.who), "opens_at_s": self._opens_at_s}

    def trends(self, start_s: float, end_s: float, bins: int, names: Sequence[str]) -> Values:
        of_leads = overview.lead_trends(max((len(each.lead_names) for each in self.case.segments), default=0))
        for name in names:
            if name not in TRENDS and name not in of_leads:
                raise InputError(f'there is no trend "{name}"; {suggestion(name, TRENDS)}')
        case, names = self.case, list(dict.fromkeys(names))
        bin_s = max(*(config.window.step_s for _, config in case.configs), (end_s - start_s) / bins)
        span = start_s - bin_s, end_s + bin_s
        windows = case.trends(span, ["time_s", *(name for name in names if name in TRENDS)], wait=False)
        for name in (name for name in names if name in of_leads):
            own, number = of_leads[name]
            windows = windows.assign(
                **{name: by_lead(case.leads(span), own, column(windows, "time_s")).get(number, np.nan)}
            )
        stale = [(max(start, case.start_s), min(end, case.end_s)) for start, end in case.events.pending()]
        theirs = case.theirs(span)[["time_s", *NUMBERS]]
        return traces.binned(windows, bin_s) | {
            "stale": stale,
            "theirs": traces.binned(theirs, bin_s) if len(theirs) else None,
        }

    def strip(self, start_s: float, end_s: float, level: bool) -> Values:
        """Every sample of every lead, and all that is known of each beat."""
        beats = events_of(Beat, self.case.beats((start_s, end_s)))
        return {
            "pieces": traces.pieces(self.case, (start_s, end_s), scale=self._scale, level=level),
            "waves": traces.waves(self.case, (start_s, end_s)),
            "paced_s": self.case.paced_s((start_s, end_s)),
            "beats": [{name: value for name, value in beat._asdict().items() if value is not None} for beat in beats],
        }

    def page(self, start_s: float, end_s: float, lead: int, rate: float) -> Values:
        """One lead, levelled and thinned to about `rate` values a second, and the labels."""
        beats = self.case.beats((start_s, end_s), ["time_s", "label"])
        return {
            "pieces": traces.pieces(self.case, (start_s, end_s), scale=self._scale, level=True, lead=lead, rate=rate),
            "beats": list(zip(beats["time_s"].tolist(), beats["label"].tolist(), strict=True)),
        }

    def closeup(self, time_s: float) -> Values:
        found = closeup.plane_at(self.case, time_s) | {"average": closeup.average_at(self.case, time_s)}
        if not self._baselines:
            return found | {"baseline": None, "scale": self._scale}
        at_s, title, average = next(
            (each for each in reversed(self._baselines) if each[0] <= time_s), self._baselines[0]
        )
        baseline = average and average | {"title": title + baseline_caveat(self.case, at_s, time_s)}
        return found | {"baseline": baseline, "scale": self._scale}

    def survey(self, *, has_lists: bool = False) -> Values:
        """Does some of the work that corrections have left. The lists come once they can, and again at the end."""
        until, progress, has_beats = time.monotonic() + WORK_S, 1.0, True
        for step, (is_ready, share) in enumerate(self.case.events.work()):
            if step and (time.monotonic() > until or (is_ready and not has_lists)):
                progress, has_beats = share, is_ready
                break
        return {"progress": progress} | (
            findings.of(self._holter) if has_beats and (progress == 1 or not has_lists) else {}
        )

    def shapes(self, time_s: float) -> Values:
        """Of the day in which this time lies, as far as it has the same leads. It works in steps, as `survey` does."""
        case, segment = self.case, self.case.segment_at(time_s)
        first_s, last_s = max(segment.span[0], case.start_s), segment.span[1]
        start_s = first_s + max(0, min(time_s, last_s - 1) - first_s) // DAY_S * DAY_S
        span = start_s, min(start_s + DAY_S, last_s)
        key = case.reported.lineage, start_s, span[1] // 600, [x.id for x in case.corrections if x.changes_beats]
        if not self._shapes or self._shapes[0] != key:
            self._shapes = key, shapes.Shapes(case, span, traces.leads_to_compare(segment.lead_names))
        job, until = self._shapes[1], time.monotonic() + 3 * WORK_S
        for share in job.progress if job.leads else ():
            if time.monotonic() > until:
                return {"progress": share}
        groups = [
            {
                "label": shape.label,
                "mixed": shape.is_mixed,
                "times_s": np.sort(shape.times_s),
                "mean": traces.rounded(self._scale * shape.mean),
                "examples": traces.rounded(self._scale * np.array([cut for _, cut in shape.examples])),
            }
            for shape in job.groups()
        ]
        found: dict[str, Any] = {"start_s": span[0], "end_s": span[1], "progress": 1, "groups": groups}
        return found | {"names": [printable(segment.lead_labels[x]) for x in job.leads], "without_ecg": job.without_ecg}

    @cached_property
    def _holter(self) -> Holter:
        return Holter(self.case)

    @cached_property
    def _baselines(self) -> list[tuple[float, str, Values | None]]:
        return [(at_s, title, closeup.average_at(self.case, at_s)) for at_s, title in closeup.baseline_times(self.case)]

    @cached_property
    def _scale(self) -> float:
        """An ECG of unknown unit is drawn as if its usual QRS were 1 mV, and at one gain throughout."""
        beats_s = column(during(self.case.reported.outline, (self.case.start_s, math.inf)), "time_s")
        return 1.0 if self.case.calibrated or not len(beats_s) else traces.unit_scale(self.case, float(beats_s[0]))
