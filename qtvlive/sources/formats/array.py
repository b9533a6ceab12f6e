"""Samples that were given in Python, read as a file is."""

import hashlib
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qtvlive.errors import InputError
from qtvlive.sources.formats.base import Signal
from qtvlive.sources.formats.loaded import LoadedFile, Stretch

ARRAY = "<array"  # how the name of one begins


class Array:
    """Its name holds its hash, so that results and corrections stay with these very samples."""

    def __init__(self, samples: ArrayLike) -> None:
        try:
            values = np.ma.filled(np.ma.array(samples, np.float64, copy=True), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"the source is neither a file's name nor numbers in mV ({error})") from None
        if values.ndim not in (1, 2) or values.shape[0] < values[0:1].size or not values.size:
            raise InputError(f"the samples have shape {values.shape}; give (n,) or (n, leads), with a row a sample")
        self._values = values.reshape(len(values), -1)
        self._names = [str(name) for name in getattr(samples, "columns", range(1, self._values.shape[1] + 1))]
        self.name = f"{ARRAY} {hashlib.sha256(self._values.tobytes()).hexdigest()[:12]}>"

    def file(self, unit: str | None) -> LoadedFile:
        file = LoadedFile(Path(self.name))
        file.files, file.seeks, is_frame = [], True, not all(map(str.isdecimal, self._names))
        for name, values in zip(self._names, self._values.T, strict=True):
            file.add(Signal(name, None, unit or "mV", is_ecg=not is_frame), Stretch(0.0, values))
        return file
