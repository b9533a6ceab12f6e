"""Stretches of the ECG behind a recording or an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.checksum import sha256_of
from qtvlive.sources.resolve import is_device, open_source
from qtvlive.spans import Span
from qtvlive.store.reader import Recording
from qtvlive.stream import Block, Gap

Samples = NDArray[np.float32]


class NoEcgError(InputError):
    """Its text completes "there is no ECG, as"."""


@dataclass(frozen=True)
class Excerpts:
    """An array for each span, NaN where there is no ECG; or none at all, and why."""

    samples: list[Samples] = field(default_factory=list)
    gaps: list[Span] = field(default_factory=list)  # where the engine was given nothing
    missing: str | None = None


def from_recording(recording: Recording, spans: Sequence[Span], leads: Sequence[int]) -> Excerpts:
    fs = recording.info.fs
    firsts, arrays = _blank(spans, fs, leads)
    for first, array in zip(firsts.tolist(), arrays, strict=True):
        start, stop = max(first, recording.info.start_sample), min(first + len(array), recording.end_sample)
        if start < stop:
            array[start - first : stop - first] = recording.samples(start, stop)[:, leads]
    return Excerpts(arrays, recorded_gaps(recording))


def recorded_gaps(recording: Recording) -> list[Span]:
    fs = recording.info.fs
    return [(note.sample / fs, (note.sample + note.fields["samples"]) / fs) for note in recording.notes_of("gap")]


def from_input(summary: Mapping[str, Any], spans: Sequence[Span], leads: Sequence[int]) -> Excerpts:
    try:
        with open_input(summary) as source:
            return _in_one_pass(source, spans, leads)
    except NoEcgError as error:
        return Excerpts(missing=str(error))
    except InputError as error:
        return Excerpts(missing=f"the input cannot be read again: {error}")


def open_input(summary: Mapping[str, Any]) -> Source:
    """An analysis holds no ECG, so its input is read again, if it is still the same."""
    name = summary["input"]["source"]
    if not summary.get("fs"):
        raise NoEcgError("the analysis was made from a table of beats")
    if name == "-" or is_device(name):
        raise NoEcgError("the input was a stream, which cannot be read again")
    known = {each.name for each in fields(SourceOptions)}
    options = {key: value for key, value in summary["source_options"].items() if key in known}
    options["leads"] = tuple(options["leads"])
    source = open_source(name, SourceOptions(**options))
    if not _is_unchanged(source, summary):
        source.close()
        raise NoEcgError(f"{name} has changed since it was analysed")
    return source


def _is_unchanged(source: Source, summary: Mapping[str, Any]) -> bool:
    hashes = [sha256_of(path) for path in source.info.files if path.is_file()]
    same_leads = list(source.info.lead_names) == summary["leads"] and source.info.fs == summary["fs"]
    return same_leads and hashes == [file["sha256"] for file in summary["input"]["files"]]


def _in_one_pass(source: Source, spans: Sequence[Span], leads: Sequence[int]) -> Excerpts:
    """Many formats cannot seek."""
    fs, at, gaps = source.info.fs, source.info.start_sample, []
    firsts, arrays = _blank(spans, fs, leads)
    ends = firsts + [len(array) for array in arrays]
    source.seek(at)  # after which a file is read in small blocks, which take far less memory
    for item in source.items():
        if isinstance(item, Gap):
            gaps.append((at / fs, (at + item.samples) / fs))
            at += item.samples
        elif isinstance(item, Block):
            until = at + len(item.samples)
            for index in np.flatnonzero((firsts < until) & (ends > at)):
                first = firsts[index]
                start, stop = max(first, at), min(int(ends[index]), until)
                arrays[index][start - first : stop - first] = item.samples[start - at : stop - at, leads]
            at = until
    return Excerpts(arrays, gaps)


def _blank(spans: Sequence[Span], fs: float, leads: Sequence[int]) -> tuple[NDArray[np.int64], list[Samples]]:
    firsts = np.array([round(start * fs) for start, _ in spans], dtype=np.int64)
    return firsts, [np.full((round((end - start) * fs), len(leads)), np.nan, np.float32) for start, end in spans]
