"""All that is needed only to read what earlier releases stored. Nothing else may read a sentence of ours."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from qtvlive.config import Config, Limits
from qtvlive.events import STANDSTILLS, Alarm
from qtvlive.reasons import WORDS

if TYPE_CHECKING:
    import pandas as pd

BEAT_REASONS = {"T end not found": "no QT"}  # those that are no longer given, and what each counts as

_CODES = {words: code for code, words in WORDS.items()} | {"T end not found": "no_qt"}
_RATE_LIMITS = {"brady": "brady_bpm", "tachy": "tachy_bpm"} | dict.fromkeys(
    ("vt", "nsvt", "ventricular_rhythm"), "vt_bpm"
)
_DETECTION_LAG_S = 0.42  # a beat was known this long after it


def config(settings: Mapping[str, Any]) -> Config:
    """Settings that were added since take their defaults, and those unknown to this release are passed over."""

    def known(table: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
        both = ((key, value, defaults[key]) for key, value in table.items() if key in defaults)
        return {key: known(value, default) if isinstance(default, Mapping) else value for key, value, default in both}

    return Config.from_dict(known(settings, Config().to_dict()))


def alarm(stored: Alarm, limits: Limits) -> Alarm:
    """With `began_s`, and for a standstill or a rate with the numbers that its sentence gives."""
    if stored.began_s is not None:
        return stored
    if stored.kind in STANDSTILLS:
        return _standstill(stored, limits.asystole_s if stored.kind == "asystole" else limits.pause_s)
    if stored.kind in _RATE_LIMITS and (said := re.search(r"(\d+) bpm", stored.detail or "")):
        stored = stored._replace(value=float(said[1]), limit=getattr(limits, _RATE_LIMITS[stored.kind]), unit="bpm")
    return stored._replace(began_s=stored.raised_s)


def _standstill(stored: Alarm, limit_s: float) -> Alarm:
    # With more words it was cut short, and the number is only its length at the start.
    said = re.fullmatch(r"no QRS for (\d+\.\d) s(; from before.*)?", stored.detail or "")
    value, known_s = float(said[1]) if said else None, stored.raised_s - limit_s
    if value and stored.cleared_s is None:
        known_s = stored.raised_s - value
    elif value and stored.cleared_s:
        known_s = min(known_s, stored.cleared_s - value)
        # One that alarmed outlasted its limit by the lag. The first release never revised the number, though.
        value = value if value > limit_s + _DETECTION_LAG_S / 2 else None
    return stored._replace(began_s=round(known_s - _DETECTION_LAG_S, 5), value=value, limit=limit_s, unit="s")


def windows(table: "pd.DataFrame") -> "pd.DataFrame":
    """With a code for each value that is absent."""
    import pandas as pd

    for place, (code, value) in enumerate({"why_no_indices": "qtrr_nn", "why_no_qtc": "qtc_ms"}.items()):
        if (lacking := table[value].isna() & table[code].isna()).any():
            meant = [window_codes(text if isinstance(text, str) else None)[place] for text in table["reason"]]
            stated = table[code].cat.set_categories(pd.Index(WORDS, dtype=str))
            table = table.assign(**{code: stated.mask(lacking, pd.Series(meant, table.index, object))})
    return table


@lru_cache(1024)
def window_codes(reason: str | None) -> tuple[str, str]:
    """The `why_no_indices` and `why_no_qtc` that a window's sentence stands for, where those values are absent."""
    pairs = re.search(r"too few pairs \(\d+ of \d+\)(?:: ([^;]*))?", reason or "")
    qtc = re.search(r"no QTc: ([^;]*)", reason or "")
    # Any other words are a source's own, for what it could not support.
    why_no_indices = _CODES.get(pairs[1], "few_beats") if pairs else "withheld"
    return why_no_indices, _CODES.get(qtc[1], "withheld") if qtc else "withheld"


def baselines(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """A monitor's baselines. The QTc baseline once had a single average beat, and at first none."""
    if state.get("views"):
        return state
    view = {"beat": state.get("beat"), "is_first": True, "is_tracked": True}
    # The first release often marked a later wave, so its number stands only if the present QTc bears it out.
    return {"entered": not state.get("beat"), "on_trial": "beat" not in state, **state, "views": [view]}


def open_doubt(newest: Mapping[str, Mapping[str, Any]]) -> str | None:
    """From a journal's newest entry of each kind. The first release of stays kept the ID while it asked whose it is."""
    return None if "doubt" in newest else newest.get("settings", {}).get("doubt")
