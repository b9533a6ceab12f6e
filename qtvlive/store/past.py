"""What a chain of recordings tells of the patient, for a bed that goes on from them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qtvlive.errors import InputError
from qtvlive.events import Window
from qtvlive.store import layout
from qtvlive.store.event_lines import stored_windows
from qtvlive.store.recording import Recording

TRENDS_S = 24 * 3600.0


@dataclass(frozen=True)
class Recorded:
    """The windows are on a timeline that ends at 0, which is `ended_utc`."""

    baseline_state: Mapping[str, Any]
    limits: Mapping[str, Any]  # those that were changed at the bedside
    windows: list[Window]
    ended_utc: float


def past_of(newest: Recording) -> Recorded:
    """Follows `continues` back, so that trends outlast any number of restarts."""
    ended_utc = newest.clock.utc_at(newest.end_s)
    baseline_state: Mapping[str, Any] | None = None
    limits: dict[str, Any] = {}
    windows: list[Window] = []
    for recording in _chain(newest):
        before_s = ended_utc - recording.clock.utc_at(recording.end_s) if recording is not newest else 0.0
        baseline_state = baseline_state or recording.baseline_state()
        limits = _changed_limits(recording) | limits
        if before_s > TRENDS_S:
            break
        reported = stored_windows(recording.folder / layout.EVENTS)
        shifted = (each._replace(time_s=each.time_s - recording.end_s - before_s) for each in reported)
        windows[:0] = (window for window in shifted if window.time_s > -TRENDS_S)
    return Recorded(baseline_state or {}, limits, windows, ended_utc)


def _chain(recording: Recording) -> Iterator[Recording]:
    seen = set()
    with suppress(InputError):  # older ones may have been archived
        while recording.folder.resolve() not in seen:
            seen.add(recording.folder.resolve())
            yield recording
            recording = Recording(recording.continues) if recording.continues else recording


def _changed_limits(recording: Recording) -> dict[str, Any]:
    changes = (note.fields["arguments"] for note in recording.actions("set_limits"))
    return {name: value for arguments in changes for name, value in arguments.items()}
