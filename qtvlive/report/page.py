"""Gathers what the page shows, and fills in page.html, which escapes all text."""

import base64
import gc
import io
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from qtvlive import __version__
from qtvlive.alarms.kinds import KINDS
from qtvlive.analysis.holter import PAUSE_S, Holter
from qtvlive.analysis.qt_rr import qt_rr_relation
from qtvlive.events import WIDE_QRS_MS, Alarm, Window
from qtvlive.outputs.signs import STARS, qtc_remark, zone_entry
from qtvlive.references import REFERENCES
from qtvlive.report import coverage, moments, paper, rhythm, strips
from qtvlive.report.clock import wall_text
from qtvlive.report.holter import findings, holter_facts
from qtvlive.report.qt_rr_plot import draw_qt_rr
from qtvlive.report.trends import draw_trends
from qtvlive.spans import Span
from qtvlive.store.adjudication import shares
from qtvlive.store.case import Case
from qtvlive.store.columns import Columns
from qtvlive.store.corrections import KeepStrip, Verdict
from qtvlive.store.excerpts import Samples
from qtvlive.text import clock_text, number_text, origin_remark, printable

PAGE_BYTES = 9_500_000
# These leave most of the page to the strips. It says what they left out.
MOST_ALARMS, MOST_MOMENTS, MOST_LINES, LONGEST_TEXT = 2000, 120, 300, 400
_SUMMARISED = {
    "qt_ms": ("QT, ms", ".0f"),
    "qtc_ms": ("QTc, ms", ".0f"),
    "qtrr_nn": ("NN, %", ".1f"),
    "qtrr_pn": ("PN, %", ".1f"),
    "qtvi": ("QTVI", ".2f"),
    "qt_jitter_ms": ("QT jitter, ms", ".1f"),
    "qt_floor_ms": ("QT noise floor, ms", ".1f"),
    "pvc_per_min": ("PVCs per min", ".1f"),
    "twa_uv": ("Alternans, µV", ".1f"),
    "twa_floor_uv": ("Alternans noise floor, µV", ".1f"),
}


@dataclass(frozen=True)
class _Closeup:
    moment: moments.Moment
    quadrants: paper.Quadrants
    beat: paper.BeatPicture | None


def report_html(case: Case, shown: Span) -> str:
    """The page for the part of a case that is `shown`. The baseline is always included."""
    alarms = [each for each in case.alarms if each.raised_s <= shown[1] and coverage.ending(each) >= shown[0]]
    beats, windows = case.beats.during(*shown), case.window_columns.during(*shown)
    if case.gaps is None and not (whole := case.excerpts([], [])).missing:  # only the input knows them
        case = replace(case, gaps=whole.gaps)
    holter = Holter(case.timeline)
    blind = coverage.blind_stretches(alarms, case.gaps or (), shown, case.timeline.excluded)
    found, facts = findings(case, holter, shown), holter_facts(case, holter, shown, MOST_LINES)
    del holter  # the pictures and the ECG need its memory
    rhythms = rhythm.rhythm_facts(case, shown, facts["whole"].counts)
    has_slope = facts["figures"]["qt_rr_slope"] is not None
    qt_rr = has_slope and _picture(2.9, lambda figure: draw_qt_rr(figure, qt_rr_relation(beats)))
    trends = _picture(6.4, lambda figure: draw_trends(figure, case, shown, alarms, blind))
    listed = strips.by_importance(alarms)[:MOST_ALARMS]
    wanted = [*moments.baselines(case), *moments.at_end(case, shown[1]), *moments.at_alarms(case, alarms)]
    chosen = sorted(wanted[:MOST_MOMENTS], key=lambda moment: (moment.time_s, not moment.is_baseline))
    leads = _leads_by_use(case)[: strips.MOST_LEADS]
    spans = [*(moment.span for moment in chosen), *(each.span for each in found), *map(strips.span_of, listed)]
    ecg = case.excerpts(spans, leads)
    of_findings = ecg.samples[len(chosen) : len(chosen) + len(found)]
    of_alarms = ecg.samples[len(chosen) + len(found) :]
    scale = paper.Scale() if case.calibrated else paper.Scale.for_unknown_unit(case.beats, ecg.samples)
    entries = [each for each in case.corrections if each.correction.span[0] <= shown[1]]
    entries = [each for each in entries if each.correction.span[1] >= shown[0]]
    kept = [each for each in entries if isinstance(each.correction, KeepStrip)]
    render = partial(
        _template(case).render,
        case=case,
        shown=shown,
        test_remark=origin_remark(case.origin),
        ecg_missing=ecg.missing,
        beat_counts=Counter(beats.values("label")),
        usable_beats=int(beats.equal("usable", True).sum()),
        holter=facts,
        findings=found,
        finding_strips={
            each: strips.strip_at(case, each.span, own, leads, scale)
            for each, own in zip(found, of_findings, strict=False)
        },
        qt_rr=qt_rr,
        values=_spreads(windows),
        rhythm=rhythms,
        alarm_count=len(alarms),
        alarm_totals=_alarm_totals(alarms, shown),
        alarms=sorted(listed, key=lambda alarm: alarm.raised_s),
        trends=trends,
        moments_left_out=len(wanted) - len(chosen),
        reviewers=list(dict.fromkeys(entry.who for entry in case.corrections)),
        corrections=[each for each in entries if not isinstance(each.correction, KeepStrip | Verdict)],
        shares=shares(alarms, case.verdicts) if case.verdicts else [],
        kept=strips.kept_strips(case, sorted(kept, key=lambda entry: entry.correction.span), scale),
        blind=blind,
        blind_totals=_blind_totals(blind),
        without_indices=coverage.without_indices(windows, case.config.window.step_s),
        log=[line for line in _log(case) if line[0] >= shown[0] and (line[0] <= shown[1] or shown[1] >= case.end_s)],
        **_closeups(case, chosen, ecg.samples, leads, scale),
    )
    if ecg.missing:
        return render(strips={})
    drawn = strips.draw_strips(case, listed, of_alarms, leads, scale, PAGE_BYTES - len(render(strips={}).encode()))
    del ecg, of_findings, of_alarms  # the page's text needs their memory
    return render(strips=drawn)


def _picture(inches_high: float, draw: Callable[[Figure], None]) -> str:
    """A bitmap in base64, as its size does not grow with the recording."""
    draw(figure := Figure(figsize=(10, inches_high), layout="constrained"))
    figure.savefig(png := io.BytesIO(), format="png", dpi=200, metadata={"Software": None})
    del figure
    gc.collect()  # a figure refers to itself, and a week's holds 30 MB
    return base64.b64encode(png.getvalue()).decode()


def _log(case: Case) -> list[tuple[float, str]]:
    before = [False, *case.window_columns.equal("in_zone", True).tolist()]
    entries = ((window.time_s, zone_entry(was, window)) for was, window in zip(before, case.windows, strict=False))
    return sorted([*case.log, *((time_s, text) for time_s, text in entries if text)], key=lambda line: line[0])


def _leads_by_use(case: Case) -> list[int]:
    """Those that QT was measured in come first."""
    use = Counter(case.beats.values("qt_lead"))
    return sorted(range(len(case.lead_names)), key=lambda lead: -use[lead + 1])


def _closeups(
    case: Case, chosen: Sequence[moments.Moment], excerpts: Sequence[Samples], leads: Sequence[int], scale: paper.Scale
) -> dict[str, Any]:
    point_sets = [moments.quadrant_points(moment.beats) for moment in chosen]
    ranges = paper.quadrant_ranges(point_sets)
    closeups, baseline, baseline_s, span_ms = [], None, 0.0, moments.beat_span_ms(chosen)
    for index, (moment, points) in enumerate(zip(chosen, point_sets, strict=True)):
        beat = moments.average_beat(moment, excerpts[index], case.fs, leads, span_ms) if excerpts and case.fs else None
        baseline, baseline_s = (beat, moment.time_s) if moment.is_baseline else (baseline, baseline_s)
        caveat = moments.baseline_caveat(case, baseline_s, moment.time_s)
        picture = paper.beat_picture(beat, baseline, case.lead_label(beat.lead - 1), scale, caveat) if beat else None
        closeups.append(_Closeup(moment, paper.quadrants(points, ranges), picture))
    return {"closeups": closeups, "ranges": ranges, "references": REFERENCES[case.config.window.counting]}


def _spreads(windows: Columns[Window]) -> list[tuple[str, list[str]]]:
    """The lowest, median and highest of each value."""
    rows, is_wide = [], np.isfinite(windows.numbers("qtc_ms")) & (windows.numbers("qrs_ms") > WIDE_QRS_MS)
    caveats = {"wide QRS": is_wide.any(), "unsure": windows.equal("qt_unsure", True).any()}
    for name, (title, form) in _SUMMARISED.items():
        values = windows.numbers(name)
        spread = np.nanpercentile(values, [0, 50, 100]).tolist() if np.isfinite(values).any() else [None] * 3
        caveat = " and ".join(text for text, holds in caveats.items() if holds and name == "qtc_ms")
        rows.append((f"{title} ({caveat} at times)" if caveat else title, [number_text(v, form) for v in spread]))
    return rows


def _alarm_totals(alarms: Sequence[Alarm], shown: Span) -> list[tuple[Alarm, int, float]]:
    """For each kind: its gravest alarm, how many there were, and how long they lasted in all."""
    gravest = {alarm.kind: alarm for alarm in reversed(strips.by_importance(alarms))}
    totals = []
    for kind in dict.fromkeys([*KINDS, *gravest]):
        if own := [alarm for alarm in alarms if alarm.kind == kind]:
            lasted_s = sum(min(coverage.ending(each), shown[1]) - max(each.raised_s, shown[0]) for each in own)
            totals.append((gravest[kind], len(own), lasted_s))
    return totals


def _blind_totals(blind: Sequence[coverage.Blind]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for each in blind:
        totals[each.cause] = totals.get(each.cause, 0.0) + each.end_s - each.start_s
    return totals


def _length_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else clock_text(seconds)


def _plain(text: object) -> str:
    line = printable(str(text or ""))
    return line if len(line) <= LONGEST_TEXT else f"{line[:LONGEST_TEXT]}…"


def _in_css(text: str) -> str:
    """HTML's escapes mean nothing in a style sheet."""
    return "".join(f"\\{ord(letter):06x}" for letter in text)


def _template(case: Case) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clock=clock_text,
        wall=partial(wall_text, case),
        lasting=_length_text,
        number=number_text,
        plain=_plain,
        css=_in_css,
    )
    environment.globals.update(
        version=__version__,
        paper=paper,
        kinds=KINDS,
        marks=STARS,
        most_lines=MOST_LINES,
        pause_s=PAUSE_S,
        strip_s=strips.STRIP_S,
        averaged_s=moments.AVERAGED_S,
        qtc_remark=qtc_remark,
    )
    return environment.get_template("page.html")
