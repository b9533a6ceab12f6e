"""`qtvlive.analyze`, `load` and `read`. They go through the command's own options and code, so the results agree."""

import argparse
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from qtvlive.cli import analyze as command
from qtvlive.cli import say
from qtvlive.cli.options import source_options
from qtvlive.config import Config
from qtvlive.errors import InputError, suggestion
from qtvlive.settings import read_afresh
from qtvlive.sources.download import fetch_if_missing
from qtvlive.sources.formats.base import MAX_LOADED_BYTES
from qtvlive.sources.resolve import check_exists, is_device, open_source
from qtvlive.stream import Block, Gap, Notice
from qtvlive.text import clock_text

if TYPE_CHECKING:
    from qtvlive.result import Result

Name = str | os.PathLike[str]
_FLAGS = {"since": "from", "until": "to"}  # the first is a keyword in Python


class ReadOptions(TypedDict, total=False):
    lead: str | int | Sequence[str | int] | None
    fs: float | None
    unit: str | None
    start: float | str | None
    duration: float | str | None
    since: str | None
    until: str | None


class Options(ReadOptions, total=False):
    config: Name | Config | None
    preset: Literal["paper"] | None
    counting: Literal["smooth", "paper"] | None
    qt_method: Literal["shift", "tangent", "stretch"] | None
    qt_lead: str | int | None
    paced: bool


@dataclass(frozen=True, eq=False)
class Ecg:
    """It also unpacks as `samples, fs, lead_names`."""

    samples: NDArray[np.float64]  # in mV if `calibrated`, shape (n, leads), NaN where missing
    fs: float
    lead_names: list[str]
    calibrated: bool
    start_s: float  # of the first of these samples
    start_time: datetime | None  # of the file's first sample
    notes: list[str]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.samples, self.fs, self.lead_names))


def analyze(source: Name, *, out: Name | None = None, corrected: bool = True, **options: Unpack[Options]) -> "Result":
    """Analyse one input as `qtvlive analyze` does. With `out`, its folder and its row of records.csv are kept there."""
    from qtvlive.monitor import compile_kernels
    from qtvlive.research.jobs import result_folders
    from qtvlive.research.records_table import earlier_rows, write_records

    args, text = _arguments(options, Options), _one_input(source)
    read_afresh()  # a notebook outlives the edits of its configuration file
    with ExitStack() as stack:
        parent = _path("out", out) if out else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        earlier_rows(parent)
        folder, config = result_folders([text], parent)[text], options.get("config")
        job = command.analysis_job(args, text, folder, config.to_dict() if isinstance(config, Config) else None)
        compile_kernels(say)
        job.run(lambda share: None)
        result = load(folder, corrected=corrected)
        if out:
            write_records(parent, [(result if corrected else load(folder)).record])
        return result


def load(folder: Name, *, corrected: bool = True) -> "Result":
    """The results in an analysis's folder, a recording or a stay, with the corrections that were made in review."""
    from qtvlive.research.jobs import is_analysis, read_summary
    from qtvlive.result import Result
    from qtvlive.store.case import open_case

    case = open_case(_path("folder", folder).absolute(), corrected=corrected)
    return Result(case, read_summary(case.folder) if is_analysis(case.folder) else None)


def read(source: Name, **options: Unpack[ReadOptions]) -> Ecg:
    """The samples that `analyze` would give the engine."""
    args, text = _arguments(options, ReadOptions), _one_input(source)
    with open_source(text, source_options(args)) as opened:
        info, notes, size = opened.info, list(opened.info.notes), 0
        blocks = [np.empty((0, len(info.lead_names)))]
        for item in opened.items():
            if isinstance(item, Notice) and item.active:
                notes.append(item.detail or item.kind)
            elif isinstance(item, Block):
                blocks.append(item.samples if item.lead_off is None else np.where(item.lead_off, np.nan, item.samples))
            elif isinstance(item, Gap):
                if 8 * len(info.lead_names) * (size := size + item.samples) > MAX_LOADED_BYTES:
                    length = clock_text(size / info.fs)
                    raise InputError(f"{text} has gaps of {length}, too long to fill with NaN; give start and duration")
                blocks.append(np.full((item.samples, len(info.lead_names)), np.nan))
    start_s = info.start_sample / info.fs
    return Ecg(np.concatenate(blocks), info.fs, list(info.lead_names), info.calibrated, start_s, info.start_time, notes)


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is a {type(value).__name__}; give a path")
    return Path(value).expanduser()


def _one_input(source: object) -> str:
    from qtvlive.research.inputs import Input, expand
    from qtvlive.research.jobs import is_analysis

    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is a {type(source).__name__}; name one file, or give samples to a qtvlive.Monitor")
    if is_device(text := os.fspath(source)):
        raise InputError(f"{text} is live and has no end; record it with `qtvlive monitor` first")
    if text != "demo" and is_analysis(Path(text).expanduser()):
        raise InputError(f"{text} holds results and no ECG; open it with qtvlive.load")
    if expand(text, None, (), lambda note: None) != [Input(text)]:
        raise InputError(f"{text} is a folder or a list of records; name one of them, or run `qtvlive analyze` on it")
    fetch_if_missing(text, say)
    check_exists(text)
    return text


def _arguments(options: Mapping[str, Any], known: type) -> argparse.Namespace:
    words = ["--out=."]
    for name, value in options.items():
        if name not in known.__annotations__:
            raise InputError(f'there is no option "{name}"; {suggestion(name, known.__annotations__)}')
        flag = f"--{_FLAGS.get(name, name).replace('_', '-')}"
        if name == "paced":
            words += [flag] * bool(value)
        elif value is not None and not (name == "config" and isinstance(value, Config)):
            words += [
                f"{flag}={each}" for each in (value if name == "lead" and isinstance(value, list | tuple) else [value])
            ]
    parser = argparse.ArgumentParser(exit_on_error=False)
    command.add_arguments(parser)
    try:
        args = parser.parse_args(words)
    except argparse.ArgumentError as error:
        raise InputError(
            f"{(error.argument_name or '').removeprefix('--').replace('-', '_')}: {error.message}"
        ) from None
    return args
