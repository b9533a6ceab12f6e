"""What the page asks for, as plain values in the times of the stay."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from qtvlive.analysis.rhythms import percent_in
from qtvlive.errors import InputError, suggestion
from qtvlive.report.moments import baseline_caveat
from qtvlive.review import closeup, overview, shapes, traces
from qtvlive.review.lines import Column
from qtvlive.review.overview import Values
from qtvlive.review.parts import Part
from qtvlive.review.stay import Stay
from qtvlive.review.survey import NUMERIC, Survey
from qtvlive.spans import Span, total_s
from qtvlive.store import correcting, dose_change
from qtvlive.text import printable

WORK_S = 0.03  # of a long job in one request, so that a jump never waits long
DAY_S = 86_400.0
_SINCE_DOSE = "qtc_since_dose_ms"


class Desk:
    def __init__(self, stay: Stay, who: str) -> None:
        self.stay, self.who = stay, who
        self._surveys: dict[Part, Survey] = {}
        self._scales: dict[Part, float] = {}
        self._baselines: dict[Part, tuple[object, list[tuple[float, str]]]] = {}
        self._baseline_beat: tuple[object, Values | None] = None, None
        self._shapes: tuple[object, shapes.Shapes] | None = None

    def _survey(self, part: Part) -> Survey:
        return self._surveys.get(part) or self._surveys.setdefault(part, Survey(part))

    def revision(self) -> Values:
        self.stay.refresh()
        return {"revision": self.stay.revision, "problems": overview.lines(self.stay.problems)}

    def overview(self) -> Values:
        return self.revision() | overview.of(self.stay) | {"who": printable(self.who)}

    def trends(self, start_s: float, end_s: float, bins: int, names: Sequence[str]) -> Values:
        for name in names:
            if name not in NUMERIC[1:]:
                raise InputError(f'there is no trend "{name}"; {suggestion(name, NUMERIC[1:])}')
        columns = self._columns(names)
        times_s, step_s = columns.pop("time_s"), max(part.case.config.window.step_s for part in self.stay.parts)
        bin_s = max(step_s, (end_s - start_s) / bins)
        return traces.binned(times_s, columns, start_s, end_s, bin_s) | {"stale": self._stale()}

    def _columns(self, names: Sequence[str]) -> dict[str, Column]:
        """The corrected trends of the whole stay, as a dose may have been marked in an earlier recording."""
        parts = self.stay.parts
        columns = _joined(parts, [self._survey(part).trends(names) for part in parts])
        if _SINCE_DOSE in names:
            stored = _joined(parts, [part.measured_windows.columns(dose_change.COLUMNS) for part in parts])
            qtc_ms, step_s = self._columns(["qtc_ms"])["qtc_ms"], parts[0].case.config.window.step_s
            columns[_SINCE_DOSE] = dose_change.since_dose_ms(stored, qtc_ms, step_s)
            # A correction before a dose reaches all that comes after it.
            columns[_SINCE_DOSE][columns["time_s"] >= min(self._stale(), default=[math.inf])[0]] = math.nan
        return columns

    def _stale(self) -> list[Span]:
        return [span for part in self.stay.parts for span in _in_stay(part, self._survey(part).stale())]

    def strip(self, start_s: float, end_s: float, level: bool) -> Values:
        """Every sample of every lead, and all that is known of each beat."""
        pieces, beats = [], []
        for part, *span in self.stay.within(start_s, end_s):
            pieces += traces.piece(part, *span, scale=self._scale(part), level=level)
            for beat in part.beats(span[0], span[1]):
                present = {name: value for name, value in beat._asdict().items() if value is not None}
                beats.append(
                    present | {name: at + part.offset_s for name, at in present.items() if name.endswith("_s")}
                )
        return {"pieces": pieces, "beats": beats}

    def page(self, start_s: float, end_s: float, lead: int, rate: float) -> Values:
        """One lead, levelled and thinned to about `rate` values a second, and the labels."""
        pieces, beats = [], []
        for part, *span in self.stay.within(start_s, end_s):
            pieces += traces.piece(part, *span, scale=self._scale(part), level=True, lead=lead, rate=rate)
            beats += [(beat.time_s + part.offset_s, beat.label) for beat in part.beats(span[0], span[1])]
        return {"pieces": pieces, "beats": beats}

    def _scale(self, part: Part) -> float:
        if part not in self._scales and (scale := traces.unit_scale(part)):
            self._scales[part] = scale
        return self._scales.get(part, 1.0)

    def closeup(self, time_s: float) -> Values:
        part = self.stay.part_at(time_s)
        own_s = time_s - part.offset_s
        found = closeup.plane_at(part, own_s) | {"average": closeup.average_at(part, own_s)}
        window, is_corrected = found["window"], any(correcting.of_beats(each.file.standing) for each in self.stay.parts)
        if window and window[_SINCE_DOSE] is not None and is_corrected:
            columns = self._columns([_SINCE_DOSE])
            changes_ms = columns[_SINCE_DOSE][columns["time_s"] == window["time_s"] + part.offset_s]
            window[_SINCE_DOSE] = next(iter(changes_ms.tolist()), None)
        return found | {"baseline": self._baseline(time_s), "scale": self._scale(part)}

    def _baseline(self, time_s: float) -> Values | None:
        """The latest by then, or else the first. A recording that took over the baselines brings none of its own."""
        found: list[tuple[Part, float, str]] = []
        for part in self.stay.parts:
            key = part.measured_windows, part.case.end_s // 60
            if self._baselines.get(part, (None,))[0] != key:
                self._baselines[part] = key, closeup.baseline_times(part, self._survey(part))
            found += [(part, *each) for each in self._baselines[part][1][bool(found and part.case.resumed) :]]
        if not found:
            return None
        by_then = (each for each in reversed(found) if each[1] + each[0].offset_s <= time_s)
        part, at_s, title = next(by_then, found[0])
        if self._baseline_beat[0] != (made_of := (part.measured_beats, at_s, part.file.standing)):
            self._baseline_beat = made_of, closeup.average_at(part, at_s)
        average = self._baseline_beat[1]
        times_s = at_s + part.offset_s, time_s
        caveats = (baseline_caveat(each.case, *(s - each.offset_s for s in times_s)) for each in self.stay.parts)
        return average and average | {"title": title + max(caveats)}

    def survey(self) -> Values:
        """Does some of the work that is left. Once there is none, it gives what was found."""
        surveys, until = [(part, self._survey(part)) for part in self.stay.parts], time.monotonic() + WORK_S
        pending = [(survey, number) for _, survey in surveys for number in survey.pending()]
        for done, (survey, number) in enumerate(pending):
            if done and time.monotonic() > until:
                return {"progress": 1 - (len(pending) - done) / sum(survey.size for _, survey in surveys)}
            survey.take(number)
        findings = [
            each._asdict() | {"start_s": each.start_s + part.offset_s, "end_s": each.end_s + part.offset_s}
            for part, survey in surveys
            for each in survey.findings()
        ]
        rhythms: dict[str, list[Span]] = {}
        patterns: Counter[str] = Counter()
        for _, survey in surveys:
            patterns.update(survey.pattern_counts())
            for name, spans in survey.rhythms().items():
                rhythms.setdefault(name, []).extend(spans)
        times = [(name, len(spans), total_s(spans), percent_in(rhythms, name)) for name, spans in rhythms.items()]
        return {
            "progress": 1,
            "rhythms": sorted(times, key=lambda row: -row[2]),
            "patterns": patterns,
            "findings": sorted(findings, key=lambda finding: finding["start_s"]),
            "labels": sum((Counter(survey.label_counts()) for _, survey in surveys), Counter()),
            "notes": correcting.unmatched_notes(sum(survey.unmatched for _, survey in surveys)),
        }

    def shapes(self, time_s: float) -> Values:
        """Of the day of the recording in which this time lies. It works in steps, as `survey` does."""
        part = self.stay.part_at(time_s)
        case = part.case
        start_s = case.start_s + max(0, min(time_s - part.offset_s, case.end_s - 1) - case.start_s) // DAY_S * DAY_S
        end_s = min(start_s + DAY_S, case.end_s)
        key = part.measured_beats, start_s, end_s // 600, correcting.of_beats(part.file.standing)
        if not self._shapes or self._shapes[0] != key:
            self._shapes = key, shapes.Shapes(part, start_s, end_s, traces.leads_to_compare(part))
        job, until = self._shapes[1], time.monotonic() + 3 * WORK_S
        for share in job.progress if job.leads else ():
            if time.monotonic() > until:
                return {"progress": share}
        scale = self._scale(part)
        groups = [
            {
                "label": shape.label,
                "mixed": shape.is_mixed,
                "times_s": np.sort(shape.times_s) + part.offset_s,
                "mean": traces.rounded(scale * shape.mean),
                "examples": traces.rounded(scale * np.array([cut for _, cut in shape.examples])),
            }
            for shape in job.groups()
        ]
        span = {"start_s": start_s + part.offset_s, "end_s": end_s + part.offset_s}
        names = [printable(case.lead_label(lead)) for lead in job.leads]
        return span | {"progress": 1, "groups": groups, "names": names, "without_ecg": job.without_ecg}


def _joined(parts: Sequence[Part], tables: Sequence[Mapping[str, Column]]) -> dict[str, Column]:
    moved = [{**table, "time_s": table["time_s"] + part.offset_s} for part, table in zip(parts, tables, strict=True)]
    return {name: np.concatenate([table[name] for table in moved]) for name in moved[0]}


def _in_stay(part: Part, spans: Sequence[Span]) -> list[Span]:
    case, offset_s = part.case, part.offset_s
    return [(max(start, case.start_s) + offset_s, min(end, case.end_s) + offset_s) for start, end in spans]
