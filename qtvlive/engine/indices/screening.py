"""Which beats the indices may use: two of the patient's own in a row, with a QT, and not ectopic by timing."""

import math
from collections.abc import Sequence

from qtvlive.config import WindowConfig
from qtvlive.engine import codes
from qtvlive.engine.codes import BeatRow
from qtvlive.engine.jit import entry_point, kernel
from qtvlive.engine.records import Record

RULES = ("premature", "thesis", "none")
PREMATURE, THESIS, NONE = range(len(RULES))
MOST_CHANGE, MOST_SLOWING = 0.2, 0.4  # of RR: more than sinus arrhythmia does in one beat
OTHER_SHAPES = (codes.NOT_DOMINANT, codes.SECOND_KIND)
THESIS_CHANGE_MS = 100.0  # Imam's rule


class Screen(Record):
    rule: int
    rr_ms: float
    ordinary: bool
    early: bool


def start_screen(screen: Screen, config: WindowConfig) -> None:
    screen.rule, screen.rr_ms = rule_of(config), math.nan


def rule_of(config: WindowConfig) -> int:
    if config.ectopic_rule == "auto":
        return THESIS if config.counting == "paper" else PREMATURE
    return RULES.index(config.ectopic_rule)


@kernel
def screen_beat(screen: Screen, row: BeatRow) -> None:
    """Give a reason to a row that has none yet, if it is not usable."""
    own = row.label in (codes.NORMAL, codes.SUPRAVENTRICULAR) and row.reason not in OTHER_SHAPES
    if row.reason == codes.NO_REASON:
        row.reason = _objection(screen, row, own)
    screen.early = row.rr_ms < (1 - MOST_CHANGE) * screen.rr_ms
    if screen.rule == THESIS or (own and screen.ordinary):
        screen.rr_ms = row.rr_ms
    screen.ordinary = own


@kernel
def _objection(screen: Screen, row: BeatRow, own: bool) -> int:
    if not own:
        return codes.PACED_BEAT if row.label == codes.PACED else codes.NOT_DOMINANT
    if math.isnan(row.qt_ms):
        return codes.NO_QT
    if math.isnan(row.rr_ms):
        return codes.NO_RR
    if not screen.ordinary:
        return codes.AFTER_OTHER
    change = row.rr_ms / screen.rr_ms - 1
    # Breathing out slows a young heart abruptly, so a longer RR is suspect mainly after an early beat.
    sudden = change < -MOST_CHANGE or change > (MOST_CHANGE if screen.early else MOST_SLOWING)
    if screen.rule == THESIS and abs(row.rr_ms - screen.rr_ms) > THESIS_CHANGE_MS + 1e-6:
        return codes.ECTOPIC
    if screen.rule == PREMATURE and (sudden or row.label == codes.SUPRAVENTRICULAR):
        return codes.ECTOPIC
    return codes.NO_REASON


@entry_point
def screen_beats(screens: Sequence[Screen], rows: Sequence[BeatRow]) -> None:
    for row in rows:
        screen_beat(screens[0], row)
