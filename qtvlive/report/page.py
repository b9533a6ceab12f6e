"""Gathers what the page shows, and fills in page.html, which escapes all text."""

import base64
import gc
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from qtvlive import __version__
from qtvlive.alarms.kinds import KINDS, title_of
from qtvlive.analysis.episodes import PAUSE_S
from qtvlive.analysis.holter import Holter
from qtvlive.analysis.qt_rr import QT_COLUMNS, qt_rr_relation
from qtvlive.events import MOST_UNSURE_SHARE, ST_POINT_MS, WIDE_QRS_MS, Alarm, Window
from qtvlive.outputs.signs import STARS, index_text, qtc_remark, zone_entry
from qtvlive.reasons import WORDS
from qtvlive.references import REFERENCES
from qtvlive.report import moments, paper, rhythm, strips
from qtvlive.report.holter import findings, holter_facts
from qtvlive.report.qt_rr_plot import draw_qt_rr
from qtvlive.report.trends import draw_trends, st_by_lead
from qtvlive.spans import Span, overlap_s
from qtvlive.store.absences import CAUSES, apart, event_span
from qtvlive.store.case import Case
from qtvlive.store.corrections import KeepStrip, Verdict
from qtvlive.store.frames import Floats, column, events_of
from qtvlive.store.verdicts import shares
from qtvlive.stream import names_in_turn
from qtvlive.text import clock_text, length_text, number_text, origin_remark, printable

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
    holter, alarms, windows = Holter(case), case.alarms_during(shown), case.trends(shown)
    found, facts = findings(holter, shown), holter_facts(holter, shown, MOST_LINES)
    has_slope, blind = facts["figures"]["qt_rr_slope"] is not None, apart(case.absences, shown)
    qt_rr = has_slope and _picture(
        2.9, lambda figure: draw_qt_rr(figure, qt_rr_relation(case.beats(shown, QT_COLUMNS)))
    )
    listed, beats = (
        strips.by_importance(alarms)[:MOST_ALARMS],
        case.beats(shown, ["time_s", "usable", "qt_lead", "r_mv"]),
    )
    baselines = [moments.moment_at(case, *each, is_baseline=True) for each in moments.baseline_times(case)]
    at_end = [last] if (last := moments.moment_at(case, shown[1], "At the end")).averaged else []
    room = max(0, MOST_MOMENTS - len(baselines) - len(at_end))
    wanted = moments.alarm_times(case, alarms)
    at_alarms = [moments.moment_at(case, *each) for each in wanted[:room]]
    chosen = sorted([*baselines, *at_end, *at_alarms], key=lambda moment: (moment.time_s, not moment.is_baseline))
    ecg_missing, leads = case.why_no_ecg(), _leads_by_use(case, beats)[: strips.MOST_LEADS]
    ecgs = {} if ecg_missing else strips.excerpts(case, [*(x.span for x in found), *map(strips.span_of, listed)], leads)
    samples = [each.samples for each in ecgs.values()]
    scale = paper.Scale() if case.calibrated else paper.Scale.for_unknown_unit(column(beats, "r_mv"), samples)
    entries = [each for each in case.corrections if each.correction.within(*shown)]
    kept = [each for each in entries if isinstance(each.correction, KeepStrip)]
    render = partial(
        _template(case).render,
        case=case,
        shown=shown,
        test_remark=origin_remark(case.origin),
        ecg_missing=ecg_missing,
        signals=dict.fromkeys(
            f"{', '.join(names_in_turn(x.names_during(shown)))} at {x.fs:g} Hz" for x in case.segments if x.fs
        ),
        limits=case.config_at(shown[0]).limits,
        limits_change=any(
            shown[0] < at_s <= shown[1] and own.limits != case.config_at(shown[0]).limits for at_s, own in case.configs
        ),
        beat_counts=holter.labels(shown),
        usable_beats=int(beats["usable"].sum()),
        holter=facts,
        findings=found,
        finding_strips={each: strips.strip_of(case, ecgs.get(each.span), scale) for each in found},
        qt_rr=qt_rr,
        values=_spreads(case, shown, windows),
        without_st=[
            WORDS.get(str(code), code) for code, count in case.leads(shown)["why_no_st"].value_counts().items() if count
        ],
        is_qt_unsure=_is_unsure(windows),
        rhythm=rhythm.rhythm_facts(holter, shown, facts["whole"].counts),
        alarm_count=len(alarms),
        alarm_totals=_alarm_totals(alarms, shown),
        alarms=sorted(listed, key=lambda alarm: alarm.raised_s),
        trends=_picture(7.0, lambda figure: draw_trends(figure, case, holter.episodes, shown)),
        moments_left_out=len(wanted) - len(at_alarms),
        reviewers=list(dict.fromkeys(entry.who for entry in case.corrections)),
        corrections=[each for each in entries if not isinstance(each.correction, KeepStrip | Verdict)],
        shares=shares(alarms, case.verdicts) if case.verdicts else [],
        kept=strips.kept_strips(case, sorted(kept, key=lambda entry: entry.correction.span), scale),
        blind=blind,
        blind_totals={
            x: sum(e.end_s - e.start_s for e in blind if e.cause == x) for x in dict.fromkeys(e.cause for e in blind)
        },
        without_indices=_without_indices(windows, case.config.window.step_s),
        log=[line for line in _log(case, shown) if shown[0] <= line[0] < case.bounds(shown)[1]],
        **_closeups(case, chosen, scale),
    )
    if ecg_missing:
        return render(strips={})
    return render(strips=strips.draw_strips(case, listed, ecgs, scale, PAGE_BYTES - len(render(strips={}).encode())))


def _picture(inches_high: float, draw: Callable[[Figure], None]) -> str:
    """A bitmap in base64, as its size does not grow with the recording."""
    draw(figure := Figure(figsize=(10, inches_high), layout="constrained"))
    figure.savefig(png := io.BytesIO(), format="png", dpi=200, metadata={"Software": None})
    del figure
    gc.collect()  # a figure refers to itself, and a week's holds 30 MB
    return base64.b64encode(png.getvalue()).decode()


def _log(case: Case, shown: Span) -> list[tuple[float, str]]:
    windows = case.trends((shown[0] - case.config.window.step_s, shown[1]))
    in_zone = column(windows, "in_zone") > 0
    entering = events_of(Window, windows[in_zone & ~np.append(False, in_zone[:-1])])
    entries = ((window.time_s, text) for window in entering if (text := zone_entry(False, window)))
    return sorted([*(each[:2] for each in case.log), *entries], key=lambda line: line[0])


def _leads_by_use(case: Case, beats: pd.DataFrame) -> list[int]:
    """Those that QT was measured in come first."""
    use, leads = beats["qt_lead"].value_counts(), max((len(each.lead_names) for each in case.segments), default=0)
    return sorted(range(leads), key=lambda lead: -use.get(lead + 1, 0))


def _without_indices(windows: pd.DataFrame, step_s: float) -> list[tuple[str, float]]:
    """Seconds by reason, the longest first."""
    counts = windows["why_no_indices"].value_counts().items()
    return [(WORDS.get(str(code), str(code)), count * step_s) for code, count in counts if count]


def _closeups(case: Case, chosen: Sequence[moments.Moment], scale: paper.Scale) -> dict[str, Any]:
    ranges = paper.quadrant_ranges([moment.points for moment in chosen])
    closeups, baseline, baseline_s, span_ms = [], None, 0.0, moments.beat_span_ms(chosen)
    for moment in chosen:
        ecg, lead = next(iter(case.ecg(moment.span)), None), next((x.qt_lead for x in moment.averaged), None)
        beat = moments.median_beat(moment.averaged, ecg, lead, span_ms) if ecg and lead else None
        baseline, baseline_s = (beat, moment.time_s) if moment.is_baseline else (baseline, baseline_s)
        caveat = moments.baseline_caveat(case, baseline_s, moment.time_s)
        picture = (
            paper.beat_picture(beat, baseline, ecg.lead_labels[beat.lead - 1], scale, caveat) if beat and ecg else None
        )
        closeups.append(_Closeup(moment, paper.quadrants(moment.points, ranges), picture))
    return {"closeups": closeups, "ranges": ranges, "references": REFERENCES[case.config.window.counting]}


def _is_unsure(windows: pd.DataFrame) -> bool:
    return bool(((windows["qt_unsure"] > 0) | (windows["unsure_share"] > MOST_UNSURE_SHARE)).any())


def _spreads(case: Case, shown: Span, windows: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """The lowest, median and highest of each value."""
    rows, is_wide = [], (windows["qtc_ms"].notna() & (windows["qrs_ms"] > WIDE_QRS_MS)).any()
    is_unsure = _is_unsure(windows)
    for name, (title, form) in _SUMMARISED.items():
        caveats = {"wide QRS": is_wide and name == "qtc_ms", "unsure": name.startswith("qt") and is_unsure}
        caveat = " and ".join(text for text, holds in caveats.items() if holds)
        rows.append((f"{title} ({caveat} at times)" if caveat else title, _spread(column(windows, name), form)))
    for name, title in (("st_uv", "ST"), ("st_change_uv", "ST change")):
        levels = st_by_lead(case, shown, name, column(windows, "time_s"))
        rows += [(f"{title} in {lead}, µV", _spread(values, "+z.0f")) for lead, values in levels.items()]
    return rows


def _spread(values: Floats, form: str) -> list[str]:
    spread = np.nanpercentile(values, [0, 50, 100]).tolist() if np.isfinite(values).any() else [None] * 3
    return [number_text(value, form) for value in spread]


def _alarm_totals(alarms: Sequence[Alarm], shown: Span) -> list[tuple[Alarm, int, float]]:
    """For each kind: its gravest alarm, how many there were, and how long they lasted in all."""
    gravest = {alarm.kind: alarm for alarm in reversed(strips.by_importance(alarms))}
    totals = []
    for kind in dict.fromkeys([*KINDS, *gravest]):
        if own := [alarm for alarm in alarms if alarm.kind == kind]:
            lasted_s = sum(overlap_s(event_span(each), shown) for each in own)
            totals.append((gravest[kind], len(own), lasted_s))
    return totals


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
        when=case.when,
        titled=title_of,
        lasting=length_text,
        number=number_text,
        plain=_plain,
        css=_in_css,
    )
    environment.globals.update(
        version=__version__,
        paper=paper,
        causes=CAUSES,
        marks=STARS,
        most_lines=MOST_LINES,
        pause_s=PAUSE_S,
        strip_s=strips.STRIP_S,
        averaged_s=moments.AVERAGED_S,
        qtc_remark=qtc_remark,
        index_text=index_text,
        st_point_ms=ST_POINT_MS,
    )
    return environment.get_template("page.html")
