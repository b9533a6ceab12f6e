"""A whole timeline with its corrections. To save memory, days of beats are unpacked only a stretch at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from qtvlive.events import Beat, Window
from qtvlive.spans import Span, merged
from qtvlive.store import correcting, dose_change
from qtvlive.store.adjudication import judge
from qtvlive.store.columns import Columns
from qtvlive.store.corrections import Correction, CorrectionFile, Entry, Exclude
from qtvlive.store.timeline import Timeline, between

_MOST_UNPACKED, _STRETCH_BEATS = 50_000, 20_000


def with_corrections(timeline: Timeline, file: CorrectionFile) -> Timeline:
    """The timeline as the reviewer left it, with notes that say so. The given one's columns are used up."""
    timeline = replace(timeline, notes=[*timeline.notes, *correcting.review_notes(file.standing), *file.notes])
    changes = correcting.of_beats(file.standing)
    return as_reviewed(_corrected(timeline, changes) if changes else timeline, file.standing)


def as_reviewed(timeline: Timeline, entries: Sequence[Entry]) -> Timeline:
    """With the spans that were excluded, and the alarms that were judged false."""
    excluded = [entry.correction.span for entry in entries if isinstance(entry.correction, Exclude)]
    verdicts, _ = judge(timeline.alarms, entries)
    return replace(timeline, excluded=excluded, judged_false=[a for a in verdicts if verdicts[a].verdict == "false"])


def _corrected(timeline: Timeline, changes: Sequence[Correction]) -> Timeline:
    config = timeline.config
    all_beats, all_windows = Columns.of(Beat, timeline.beats), Columns.of(Window, timeline.windows)
    margin_s = 2 * correcting.reach_s(config) + config.window.step_s
    spans = list(_stretches(all_beats, changes, margin_s))
    new_beats, new_windows, unmatched = [], [], 0
    for span in spans:
        around = span[0] - margin_s, span[1] + margin_s
        measured, own = between(all_beats, *around), correcting.touching(changes, *around)
        beats, absent_s = correcting.corrected_beats(measured, own, config, timeline.beats_between)
        windows = correcting.corrected_windows(between(all_windows, *span), measured, beats, own, config)
        new_beats.append(Columns.of(Beat, between(beats, *span)))
        new_windows.append(Columns.of(Window, windows))
        unmatched += sum(span[0] <= time_s < span[1] for time_s in absent_s)
    stored = {name: all_windows.numbers(name) for name in dose_change.COLUMNS}
    all_beats.splice(spans, new_beats)
    all_windows.splice(spans, new_windows)
    qtc_ms = all_windows.numbers("qtc_ms")
    all_windows.set("qtc_since_dose_ms", dose_change.since_dose_ms(stored, qtc_ms, config.window.step_s))
    notes = [*timeline.notes, *correcting.unmatched_notes(unmatched)]
    return replace(timeline, beats=all_beats, windows=all_windows, notes=notes)


def _stretches(beats: Columns[Beat], changes: Sequence[Correction], margin_s: float) -> Iterator[Span]:
    """All that the corrections reach, in parts that each hold a limited number of beats."""
    if len(beats) <= _MOST_UNPACKED:
        yield -math.inf, math.inf
        return
    for start_s, end_s in merged((each.span[0] - margin_s, each.span[1] + margin_s) for each in changes):
        cuts_s = beats.during(start_s, end_s).numbers("time_s")[_STRETCH_BEATS::_STRETCH_BEATS]
        yield from pairwise([start_s, *cuts_s.tolist(), end_s])
