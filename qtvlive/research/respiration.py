"""Measured respiration, from a signal beside the ECG."""

from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from qtvlive.errors import InputError
from qtvlive.research.arx import Series
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.formats import open_file
from qtvlive.sources.leads import find_lead, find_leads
from qtvlive.sources.resolve import find_file, open_source
from qtvlive.stream import Block, Gap


class Respiration(NamedTuple):
    name: str
    fs: float
    values: Series
    places: Series | None = None  # each value's sample number, if there are gaps

    def at(self, times_s: Series) -> Series:
        places = np.arange(len(self.values)) if self.places is None else self.places
        return np.interp(times_s, places / self.fs, self.values)


def read_respiration(text: str, options: SourceOptions, wanted: str | None = None) -> Respiration | None:
    """The signal `wanted`, or else the first named as respiration. None if there is none."""
    path = None
    with suppress(InputError):
        path = find_file(text)
    if path is None or not path.is_file():  # the demo patient, a recording, or a pipe, which can be read only once
        if wanted:
            raise InputError(f"{text} is not a file with other signals; leave out --respiration")
        return None
    with closing(open_file(path)) as file:
        signals, names = file.signals, [signal.name for signal in file.signals]
        ecg = find_leads(options.leads, names, text) or file.default_leads()
    named = [index for index, name in enumerate(names) if "resp" in name.casefold()]
    if not ecg or not (wanted or named):  # opening the ECG will say what is wrong with it
        return None
    index = find_lead(wanted, names, text) if wanted else named[0]
    # --fs corrects the file's clock, which all of its signals share.
    fs = options.fs and options.fs * (signals[index].fs or 1) / (signals[ecg[0]].fs or 1)
    with open_source(text, SourceOptions(leads=(str(index + 1),), fs=fs)) as source:
        pieces = [item for item in source.items() if isinstance(item, Block | Gap)]
    values, places, at = [], [], 0
    for piece in pieces:  # a NaN at each end stands for a gap of any length
        size = len(piece.samples) if isinstance(piece, Block) else piece.samples
        places.append(at + (np.arange(size) if isinstance(piece, Block) else np.array([0, size - 1])))
        values.append(piece.samples[:, 0] if isinstance(piece, Block) else np.full(2, np.nan))
        at += size
    if not values:
        return None
    return Respiration(names[index], source.info.fs, np.concatenate(values), np.concatenate(places, dtype=float))
