"""The dashboard's styles. None carries meaning by colour alone: text or reverse video says the same."""

from enum import IntEnum, auto

from rich.style import Style

from qtvlive.events import Priority

PAPER = "#000000"


class Ink(IntEnum):
    TEXT = 0
    STRONG = auto()
    DIM = auto()
    RULE = auto()
    CHOSEN = auto()
    TAG = auto()
    SMALL_TAG = auto()
    ECG = auto()
    QT = auto()
    MARKER = auto()
    PRESSURE = auto()
    PLETH = auto()
    RESPIRATION = auto()
    HIGH = auto()
    MEDIUM = auto()
    LOW = auto()
    HIGH_LIT = auto()
    MEDIUM_LIT = auto()
    LOW_LIT = auto()
    HIGH_UNLIT = auto()
    MEDIUM_UNLIT = auto()


_STYLES = {
    Ink.TEXT: "#d0d0d0",
    Ink.STRONG: "bold #ffffff",
    Ink.DIM: "#949494",
    Ink.RULE: "#585858",
    Ink.CHOSEN: "reverse #d0d0d0",
    Ink.TAG: "bold reverse #d7afff",
    Ink.SMALL_TAG: "bold #d7afff",
    Ink.ECG: "#00ff5f",
    Ink.QT: "#87afff",
    Ink.MARKER: "#ff87d7",
    Ink.PRESSURE: "#ff8787",
    Ink.PLETH: "#5fd7ff",
    Ink.RESPIRATION: "#d7d787",
    Ink.HIGH: "bold #ff5f5f",
    Ink.MEDIUM: "bold #ffd700",
    Ink.LOW: "bold #00d7d7",
    Ink.HIGH_LIT: "bold reverse #ff0000 on #ffffff",
    Ink.MEDIUM_LIT: "bold reverse #ffd700",
    Ink.LOW_LIT: "bold reverse #00d7d7",
    Ink.HIGH_UNLIT: "bold #ffffff on #5f0000",
    Ink.MEDIUM_UNLIT: "bold #ffd700 on #303000",
}
STYLES = [Style(bgcolor=PAPER) + Style.parse(_STYLES[ink]) for ink in Ink]

PLAIN: dict[Priority, Ink] = {"high": Ink.HIGH, "medium": Ink.MEDIUM, "low": Ink.LOW}
LIT: dict[Priority, Ink] = {"high": Ink.HIGH_LIT, "medium": Ink.MEDIUM_LIT, "low": Ink.LOW_LIT}
UNLIT: dict[Priority, Ink] = {"high": Ink.HIGH_UNLIT, "medium": Ink.MEDIUM_UNLIT, "low": Ink.LOW_LIT}
