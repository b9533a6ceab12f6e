"""A bed's view, ECG and pictures as plain data, and back."""

import base64
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from msgspec import convert, to_builtins
from numpy.typing import NDArray

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.events import Beat, LeadValues, Window
from qtvlive.status import AverageBeat, Status
from qtvlive.store.layout import SOURCE_FIELDS
from qtvlive.stream import SourceInfo, Theirs, Wave
from qtvlive.ward.history import Strip
from qtvlive.ward.view import Pace, Values, View

MOST_VALUES = 2_000_000  # of ECG in one line, which then stays under the protocol's bound
_SENT_APART = ("bed", "info", "configured", "config", "history", "values", "rhythms")
_VIEW_FIELDS = [field.name for field in fields(View) if field.name not in _SENT_APART]
_ARRAY_KINDS = {np.float32: "float32", np.float64: "float64"}  # `dtype.name` costs more than encoding a strip

Plain = dict[str, Any]


def plain(value: Any) -> Any:
    return to_builtins(value, enc_hook=_from_numpy)


def _from_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item()
    return [_ARRAY_KINDS[value.dtype.type], value.shape, base64.b64encode(value.tobytes()).decode()]


def array_from(sent: Any) -> NDArray[Any]:
    kind, shape, data = sent
    return np.frombuffer(base64.b64decode(data), {"float32": np.float32, "float64": np.float64}[kind]).reshape(shape)


def source_fields(view: View) -> Plain:
    sent = {name: getattr(view.info, name) for name in (*SOURCE_FIELDS, "end_sample", "waves")}
    return dict(plain(sent | {"start_sample": view.history.first_sample}))


def source_from(sent: Mapping[str, Any]) -> SourceInfo:
    known: Plain = {name: tuple(value) if isinstance(value, list) else value for name, value in sent.items()}
    known["waves"] = convert(sent["waves"], tuple[Wave, ...])
    return SourceInfo(**known)


def view_fields(view: View) -> Plain:
    return dict(
        plain({name: getattr(view, name) for name in _VIEW_FIELDS} | {"status": view.values and view.values.status})
    )


def view_changes(sent: Mapping[str, Any]) -> Plain:
    """For `replace`."""
    typed = {"alarms": convert(sent["alarms"], tuple[Annunciation, ...]), "pace": convert(sent["pace"], Pace | None)}
    return {name: sent[name] for name in _VIEW_FIELDS} | typed | {"theirs": convert(sent["theirs"], Theirs | None)}


def window_fields(window: Window | None) -> Plain | None:
    return window and plain({name: value for name, value in window._asdict().items() if value is not None})


def picture_fields(values: Values) -> Any:
    return plain([values.average, values.points, values.baseline_beat])


def values_from(status: Any, window: Any, pictures: Any) -> Values | None:
    if status is None:
        return None
    average, points, usual = pictures or (None, None, None)
    shown = _beat_from(average), points and array_from(points), _beat_from(usual)
    return Values(convert(status, Status), window and _window_from(window), *shown, has_pictures=bool(pictures))


def strip_fields(strip: Strip) -> Plain:
    most = MOST_VALUES // (strip.samples.shape[1] + (0 if strip.waves is None else strip.waves.shape[1]))
    sent = {"first": strip.first_sample, "samples": _from_numpy(strip.samples[:most]), "beats": plain(strip.beats)}
    waves = None if strip.waves is None else _from_numpy(strip.waves[:most])
    return sent | {"waves": waves, "paced": strip.paced, "leads": strip.lead_names}


def strip_from(sent: Mapping[str, Any], fs: float) -> Strip:
    beats, waves = tuple(Beat(*beat) for beat in sent["beats"]), sent["waves"] and array_from(sent["waves"])
    return Strip(
        sent["first"], fs, array_from(sent["samples"]), beats, waves, tuple(sent["paced"]), tuple(sent["leads"])
    )


def _window_from(sent: Plain) -> Window:
    return Window(**sent)._replace(leads=tuple(LeadValues(*lead) for lead in sent["leads"]))


def _beat_from(sent: Plain | None) -> AverageBeat | None:
    if sent is None:
        return None
    bounds = sent["t_end_bounds_ms"] and tuple(sent["t_end_bounds_ms"])
    typed: Plain = {"time_ms": array_from(sent["time_ms"]), "mv": array_from(sent["mv"]), "t_end_bounds_ms": bounds}
    return AverageBeat(**sent | typed)
