"""Corrections applied to days of beats. To save memory, only the stretches that they reach are unpacked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from qtvlive.events import Beat, Window
from qtvlive.study import correcting
from qtvlive.study.columns import Columns, E
from qtvlive.study.corrections import CorrectionFile
from qtvlive.study.scoring.spans import Span, merged
from qtvlive.study.timeline import Timeline, between


def corrected_in_stretches(timeline: Timeline, file: CorrectionFile) -> Timeline:
    """What `correcting.corrected` gives."""
    changes, config = correcting.of_beats(file.standing), timeline.config
    margin_s = 2 * correcting.reach_s(config) + config.window.step_s
    spans = merged((each.span[0] - margin_s, each.span[1] + margin_s) for each in changes)
    new_beats, new_windows, unmatched = [], [], 0
    for span in spans:
        measured, own = between(timeline.beats, *span), correcting.touching(changes, *span)
        beats, absent = correcting.corrected_beats(measured, own, config, timeline.beats_between)
        windows = correcting.corrected_windows(between(timeline.windows, *span), measured, beats, own, config)
        new_beats.append(Columns.of(Beat, beats))
        new_windows.append(Columns.of(Window, windows))
        unmatched += len(absent)
    notes = [*correcting.review_notes(file.standing), *file.notes, *correcting.unmatched_notes(unmatched)]
    return replace(
        timeline,
        beats=Columns.of(Beat, _spliced(Columns.of(Beat, timeline.beats), spans, new_beats)),
        windows=Columns.of(Window, _spliced(Columns.of(Window, timeline.windows), spans, new_windows)),
        notes=[*timeline.notes, *notes],
    )


def _spliced(old: Columns[E], spans: Sequence[Span], new: Sequence[Columns[E]]) -> Iterator[E]:
    done = 0
    for span, events in zip(spans, new, strict=True):
        first, end = old.numbers("time_s").searchsorted(span).tolist()
        yield from old[done:first]
        yield from events
        done = end
    yield from old[done:]
