"""The rhythm statement of each beat, as stretches of time."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qtvlive.events import Beat
from qtvlive.spans import Span, total_s
from qtvlive.store.columns import Columns, Floats

LONGEST_RR_S = 10.0  # over which the signal was more likely lost than the heart still
_LEAST_HOLE_S = 2.0


def rhythm_spans(beats: Iterable[Beat]) -> dict[str, list[Span]]:
    """A beat's rhythm covers the RR interval that it ends. Time without such an interval has none."""
    table = Columns.of(Beat, beats)
    ends_s, lengths_s = table.numbers("time_s"), covered_s(table)
    spans: dict[str, list[Span]] = {}
    for rhythm in filter(None, dict.fromkeys(table.values("rhythm")[lengths_s > 0])):
        own = table.equal("rhythm", rhythm) & (lengths_s > 0)
        starts, ends = (ends_s - lengths_s)[own], ends_s[own]
        apart = starts[1:] - ends[:-1] >= 0.01  # tables round both RR and time
        spans[rhythm] = list(
            zip(starts[np.append(True, apart)].tolist(), ends[np.append(apart, True)].tolist(), strict=True)
        )
    return spans


def percent_in(spans: Mapping[str, Sequence[Span]], rhythm: str) -> float | None:
    """Of the time that has a statement, be that `unknown`."""
    stated_s = sum(map(total_s, spans.values()))
    return 100 * total_s(spans.get(rhythm, ())) / stated_s if stated_s else None


def holes(beats: Sequence[Beat]) -> list[Span]:
    """The time between the beats of a table that their RR intervals do not account for."""
    table = Columns.of(Beat, beats)
    times_s = table.numbers("time_s")
    between = np.column_stack([times_s[:-1], (times_s - covered_s(table))[1:]])
    return [(start, end) for start, end in between[between[:, 1] - between[:, 0] > _LEAST_HOLE_S].tolist()]


def covered_s(beats: Columns[Beat]) -> Floats:
    """Each beat's RR interval, or 0."""
    rr_s = beats.numbers("rr_ms") / 1000
    return np.where(rr_s <= LONGEST_RR_S, rr_s, 0.0)
