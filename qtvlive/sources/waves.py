"""Which of a source's signals are the arterial pressure, the pleth and the respiration, going by their names."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from qtvlive.sources.leads import listing, plain_words
from qtvlive.stream import Wave, WaveKind

SLOWEST_HZ = 4.0  # a slower signal of such a name is a row of numbers, such as the breathing rate
# The surest names come first.
_NAMES: tuple[tuple[WaveKind, str], ...] = (
    ("pressure", r"\b(abp|art|arterial)\b"),
    ("pressure", r"^(bp|blood pressure|pressure)( mm hg| mmhg)?$"),
    ("pleth", r"pleth|\b(ppg|bvp)\b"),
    ("respiration", r"\b(resp|rsp|respiration|respiratory|breathing)\b"),
)
_NO_WAVE = re.compile(
    r"\b(sys\w*|dia\w*|mean|[sdm]|[sdm]bp|map|rate|hr|rr|bpm|sat|s[ap]o|pulm\w*|pap?|cvp|venous|cuff|ni?bp"
    r"|non ?invasive|quality|peaks?|troughs?|onsets?|phase|amplitude|events?|status|time\w*)\b"
)


def wave_kind(name: str) -> WaveKind | None:
    words = plain_words(name.rpartition("/")[2].replace("mmHg", " mmhg"))
    return None if _NO_WAVE.search(words) else next((kind for kind, its in _NAMES if re.search(its, words)), None)


def wave_candidates(names: Sequence[str], taken: Iterable[int]) -> Iterator[tuple[WaveKind, list[int]]]:
    """For each kind, the signals that are named so, the best first."""
    free = sorted(
        set(range(len(names))) - set(taken), key=lambda at: (not re.search(_NAMES[0][1], plain_words(names[at])), at)
    )
    kinds = {index: wave_kind(names[index]) for index in free}
    for kind in get_args(WaveKind):
        yield kind, [index for index in free if kinds[index] == kind]


def described_wave(name: str, kind: WaveKind, fs: float, unit: str | None) -> Wave:
    """Only a pressure's size means anything, and only in a unit of pressure."""
    said = f"{unit} {name}".casefold().replace(" ", "")
    known = next((each for each in ("mmHg", "kPa") if kind == "pressure" and each.casefold() in said), "")
    return Wave(name, kind, fs, known)


def waves_note(waves: Sequence[Wave]) -> list[str]:
    pulses, others = (
        [wave.name for wave in waves if (wave.kind == "respiration") == breath] for breath in (False, True)
    )
    uses = {"watched for pulses": pulses, "shown beside the ECG, and not analysed": others}
    return [f"{use}: {listing(names)}" for use, names in uses.items() if names]
