"""This computer's time zone over a span. The page shows times in it, as the report does, wherever the browser is."""

import math
from bisect import bisect_left
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

_DAY_S, _MOST_STEPS = 86_400, 2000


class Zone(NamedTuple):
    from_utc: int
    offset_s: float
    name: str


def zones(from_utc: float, until_utc: float) -> list[Zone]:
    """The zone at the start, and then one for each change, as to or from summer time."""
    first, last = math.floor(from_utc), math.ceil(until_utc)
    found = [_zone_at(first)]
    for low, high in pairwise([*range(first, last, max(_DAY_S, (last - first) // _MOST_STEPS)), last]):
        if _zone_at(high)[1:] != found[-1][1:]:
            seconds = range(low, high + 1)
            change = bisect_left(seconds, True, key=lambda utc: _zone_at(utc)[1:] != found[-1][1:])
            found.append(_zone_at(seconds[change]))
    return found


def _zone_at(utc: int) -> Zone:
    with suppress(OSError, OverflowError, ValueError):  # a gap may lead past the year 9999
        moment = datetime.fromtimestamp(utc, UTC).astimezone()
        return Zone(utc, (moment.utcoffset() or timedelta()).total_seconds(), moment.tzname() or f"{moment:%z}")
    return Zone(utc, 0.0, "UTC")
