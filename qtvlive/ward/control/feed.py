"""What one screen has not been told yet: at first everything, and then the changes.

The beds do nothing for it. Their histories are its queue, and bounded: a screen that has fallen behind them gets the
present state, and ECG that is no longer kept is a gap.
"""

import math
import time
from collections.abc import Iterator
from typing import Any

from qtvlive.ward.control import codec
from qtvlive.ward.control.wire import Look
from qtvlive.ward.view import View

_RECALL_S = 3.0
_OUT_OF_SIGHT_S = 3.0  # of ECG at a time, for a bed that is neither on the screen nor in alarm


class BedFeed:
    """For one history. A new patient or source has a new one, so nothing of the last is sent under their name."""

    def __init__(self, view: View) -> None:
        self.history = view.history
        self._told: dict[str, object] = {}
        self._asked_at = math.inf
        self._sample, self._beats, self._changes = view.history.first_sample, 0, 0

    def news(self, view: View, look: Look, *, is_in_sight: bool) -> dict[str, Any] | None:
        """Trends, events and pictures go only to a screen that has this bed chosen."""
        is_chosen, is_first = look.bed == view.bed, not self._told
        parts = dict(self._state(view, is_chosen)) if self._is_new("any state", (view, is_chosen)) else {}
        # The first frame has no ECG, so that no alarm waits behind that of other beds.
        least = 0 if is_in_sight or is_chosen or view.alarms else _OUT_OF_SIGHT_S * view.info.fs
        if not is_first and self.history.end_sample - self._sample > least:
            most = codec.MOST_VALUES // (len(view.info.lead_names) + len(view.info.waves))
            strip, self._beats = self.history.samples_since(self._sample, self._beats, most)
            parts["ecg"], self._sample = codec.strip_fields(strip), strip.first_sample + len(strip.samples)
            if len(strip.samples) > most // 8:  # the details would make the line too long
                is_chosen = False
        if is_chosen and self._has_past():
            parts |= self._details(look.entry)
        return {"say": "bed", "bed": view.bed, **parts} if parts else None

    def _state(self, view: View, is_chosen: bool) -> Iterator[tuple[str, Any]]:
        values = view.values
        if self._is_new("source", None):
            yield from (("source", codec.source_fields(view)), ("rhythms", view.rhythms))
        if self._is_new("leads", view.info.lead_names):
            yield "leads", view.info.lead_names
        if self._is_new("settings", (view.configured, view.config)):
            yield "settings", [view.configured.to_dict(), view.config.to_dict()]
        if self._is_new("view", (view.made_at, view.stale, view.pace, len(view.alarms), is_chosen)):
            yield "view", codec.view_fields(view)
            if self._is_new("window", window := values.window if values else None):
                yield "window", codec.window_fields(window)
            if values and values.has_pictures and (is_chosen or not view.calibrated):  # a tile's gain rests on them
                yield "pictures", codec.picture_fields(values)

    def _has_past(self) -> bool:
        """The event list waits for it, to be in order, but not for a disk that hangs."""
        self._asked_at = min(self._asked_at, time.monotonic())
        return self.history.recall().done() or time.monotonic() - self._asked_at > _RECALL_S

    def _details(self, number: int | None) -> dict[str, Any]:
        parts: dict[str, Any] = {}
        if (changes := self.history.changes) > self._changes:
            parts["trends"], self._changes = codec.plain(self.history.trends_since(self._changes)), changes
        entry = next((each for each in self.history.entries() if each.number == number), None) if number else None
        strip = entry and self.history.strip_around(entry)
        if self._is_new("strip", (number, strip and len(strip.beats), strip and int(strip.end_s))) and number:
            parts["strip"] = [number, strip and codec.strip_fields(strip)]
        return parts

    def _is_new(self, name: str, value: object) -> bool:
        """Whether it differs from what was last given under this name."""
        is_new, self._told[name] = name not in self._told or self._told[name] != value, value
        return is_new
