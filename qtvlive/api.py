"""What qtvlive does with files and folders. The commands are a thin layer on these functions.

docs/python-api.md describes each. Heavy libraries are imported only by the function that needs them.
"""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qtvlive.clock import clock_span
from qtvlive.errors import InputError
from qtvlive.options import ANALYSING, READING, SPAN, Options, path_of, seconds
from qtvlive.settings import read_afresh
from qtvlive.sources.resolve import check_exists, is_device, open_source
from qtvlive.store import layout
from qtvlive.store.files import write_whole
from qtvlive.stream import Action, Block, Gap, Notice, Tracing
from qtvlive.text import clock_text, say

if TYPE_CHECKING:
    import pandas as pd

    from qtvlive.export.files import Exported
    from qtvlive.research.analyzing import Onlooker
    from qtvlive.result import Result
    from qtvlive.store.case import Case

Name = str | os.PathLike[str]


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
    waves: dict[str, Tracing] = field(default_factory=dict)  # by kind

    def __iter__(self) -> Iterator[Any]:
        return iter((self.samples, self.fs, self.lead_names))


def analyze(source: Name | ArrayLike, *, out: Name | None = None, corrected: bool = True, **options: Any) -> "Result":
    """Analyse a file, or samples in mV with `fs`. With `out`, its folder and its row of records.csv are kept there."""
    from qtvlive.monitor import compile_kernels
    from qtvlive.research.jobs import Job, result_folders
    from qtvlive.research.records_table import earlier_rows, listed_row, write_records
    from qtvlive.result import Result
    from qtvlive.sources.formats.array import Array
    from qtvlive.store.analysed import read_summary
    from qtvlive.store.input_ecg import InputEcg

    asked, array = Options.among(ANALYSING, options), None if isinstance(source, str | os.PathLike) else Array(source)
    if array and (asked.fs is None or asked.since or asked.until):
        raise InputError("samples have neither a rate nor a clock; give fs, and any span by start and duration")
    text = array.name if array else _one_input(source)
    read_afresh()  # a notebook outlives the edits of its configuration file
    with ExitStack() as stack:
        parent = path_of("out", out).absolute() if out else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        earlier_rows(parent)
        job = Job(text, result_folders([text], parent)[text], asked, array=array)
        compile_kernels(say)
        holter, _ = job.analyze(lambda share: None)
        if out:
            write_records(parent, [listed_row(holter)])
        case = replace(holter.case, is_corrected=corrected)
        if array:
            ecg = InputEcg(read_summary(job.folder), job.open)
            case = replace(
                case, segments=[replace(case.segments[0], samples=ecg.samples, why_no_ecg=ecg.missing, beside=ecg)]
            )
        return Result(case)


def analyze_many(
    sources: Iterable[Name],
    out: Name,
    *,
    beats: Sequence[Name] = (),
    data: Sequence[Name] = (),
    span: float | str | None = None,
    jobs: int | None = None,
    onlooker: "Onlooker | None" = None,
    **options: Any,
) -> "pd.DataFrame":
    """Analyse files, folders and cohort lists on all cores. Gives their rows of records.csv, with any `error`."""
    import pandas as pd

    from qtvlive.research.analyzing import Onlooker, analyze_inputs
    from qtvlive.research.cohort import SPAN_S

    asked = Options.among(ANALYSING, options)
    texts = [os.fspath(each) for each in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    read_afresh()
    rows = analyze_inputs(
        texts,
        [os.fspath(each) for each in beats],
        path_of("out", out),
        asked,
        data=[path_of("data", each) for each in data],
        length_s=seconds("span", span or SPAN_S),
        workers=jobs,
        onlooker=onlooker or Onlooker(),
    )
    return pd.DataFrame([{**row, "error": row.get("error")} for row in rows])


def load(folder: Name, *, corrected: bool = True, **span: Any) -> "Result":
    """The results in an analysis's folder, a recording or a stay, with the corrections that were made in review."""
    from qtvlive.result import Result

    return Result(_case(folder, corrected, span))


def write_report(folder: Name, out: Name | None = None, *, corrected: bool = True, **span: Any) -> Path:
    """One self-contained HTML page. What is damaged or missing is also said on standard error."""
    from qtvlive.report.page import report_html

    if out and path_of("out", out).suffix.lower() not in (".html", ".htm"):  # so that it can replace no recorded file
        raise InputError(f"--out is {out}; give a file name that ends in .html")
    case = _case(folder, corrected, {})
    page = report_html(case, _part(case, span).span)
    path = path_of("out", out) if out else (case.folder or Path()) / "report.html"
    try:
        write_whole(path, page.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from None
    for problem in case.problems:
        say(problem)
    return path


def write_export(folder: Name, out: Name | None = None, *, edf: bool = False, corrected: bool = True) -> "Exported":
    """WFDB annotations, the episodes, the reviewed tables and with `edf` the ECG, beside the case or in `out`."""
    from qtvlive.export.files import export

    return export(_case(folder, corrected, {}), path_of("out", out) if out else None, edf=edf)


def stays(folder: Name | None = None, *, bed: str | None = None, patient: str | None = None) -> list[dict[str, Any]]:
    """Those in a folder of recordings, the oldest first. One that cannot be read at all has only an `error`."""
    parent = path_of("folder", folder) if folder else layout.default_folder()
    if folder and not parent.is_dir():
        raise InputError(f"there is no folder {parent}; give the one that `monitor` records into")
    if parent.is_dir():
        next(parent.iterdir(), None)  # a folder that cannot be read is not an empty one
    found = [_listed(each) for each in layout.stays_at(parent)]
    found = [x for x in found if "error" in x or (bed in (None, x["bed"]) and patient in (None, x["patient"]))]
    return sorted(found, key=lambda stay: (stay.get("admitted_utc") or 0, stay["folder"]))


def read(source: Name, **options: Any) -> Ecg:
    """The samples that `analyze` would give the engine."""
    from qtvlive.sources.formats.base import MAX_LOADED_BYTES

    asked, text = Options.among(READING, options), _one_input(source)
    with open_source(text, asked.source()) as opened:
        info, notes, size = opened.info, list(opened.info.notes), 0
        blocks = [np.empty((0, len(info.lead_names)))]
        at, thinned = info.start_sample, [[np.empty(0)] for _ in info.waves]
        for item in opened.items():
            count = len(blocks)
            if isinstance(item, Notice) and item.active:
                notes.append(item.detail or item.kind)
            elif isinstance(item, Action) and item.name == "change_lead":
                notes.append(
                    f"lead {item.arguments['lead']} is {item.arguments['name']} from {clock_text(at / info.fs)} on"
                )
            elif isinstance(item, Block):
                blocks.append(item.samples if item.lead_off is None else np.where(item.lead_off, np.nan, item.samples))
            elif isinstance(item, Gap):
                if 8 * len(info.lead_names) * (size := size + item.samples) > MAX_LOADED_BYTES:
                    length = clock_text(size / info.fs)
                    raise InputError(f"{text} has gaps of {length}, too long to fill with NaN; give start and duration")
                blocks.append(np.full((item.samples, len(info.lead_names)), np.nan))
            for samples in blocks[count:]:
                held = item.waves if isinstance(item, Block) else None
                for column, (wave, own) in enumerate(zip(info.waves, thinned, strict=True)):
                    values = np.full(len(samples), np.nan) if held is None else held[:, column]
                    own.append(wave.thinned(values, at, info.fs, with_first=at == info.start_sample))
                at += len(samples)
    start_s = info.start_sample / info.fs
    tracings = (
        x.tracing(info.start_sample, info.fs, np.concatenate(own)) for x, own in zip(info.waves, thinned, strict=True)
    )
    waves: dict[str, Tracing] = {each.kind: each for each in tracings if np.isfinite(each.values).any()}
    return Ecg(
        np.concatenate(blocks), info.fs, list(info.lead_names), info.calibrated, start_s, info.start_time, notes, waves
    )


def _case(folder: Name, corrected: bool, span: dict[str, Any]) -> "Case":
    from qtvlive.store.opening import open_case

    return _part(open_case(path_of("folder", folder), corrected=corrected), span)


def _part(case: "Case", span: dict[str, Any]) -> "Case":
    asked = Options.among(SPAN, span).source()
    if asked.since or asked.until:
        start_s, end_s = clock_span(asked.since, asked.until, case.clock, *case.span)
        return case.part(start_s, case.end_s if end_s is None else end_s)
    start_s = max(asked.start_s or case.start_s, case.start_s)
    return case.part(start_s, start_s + (asked.duration_s or math.inf)) if any(span.values()) else case


def _listed(folder: Path) -> dict[str, Any]:
    try:
        case = _case(folder, False, {})
    except InputError as error:
        return {"folder": str(folder), "error": str(error)}
    recordings = [segment.folder for segment in case.segments if segment.folder]
    state = "recording" if not layout.is_stay(folder) else "discharged" if case.discharged_utc else "open"
    return {
        "bed": case.bed,
        "patient": case.patient,
        "state": state,
        "admitted_utc": case.admitted_utc,
        "discharged_utc": case.discharged_utc,
        "test_data": case.origin != "live",
        "recordings": len(recordings),
        "bytes": sum(x.stat().st_size for each in recordings or [folder] for x in each.rglob("[!.]*") if x.is_file()),
        "folder": str(folder),
        "damage": list(case.damage),
    }


def _one_input(source: object) -> str:
    from qtvlive.research.inputs import Input, expand
    from qtvlive.sources.download import fetch_if_missing

    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source is a {type(source).__name__}; name one file")
    if is_device(text := os.fspath(source)):
        raise InputError(f"{text} is live and has no end; record it with `qtvlive monitor` first")
    if text != "demo" and layout.is_analysis(Path(text).expanduser()):
        raise InputError(f"{text} holds results and no ECG; open it with qtvlive.load")
    if expand(text, None, (), lambda note: None) != [Input(text)]:
        raise InputError(f"{text} is a folder or a list of records; name one of them, or use qtvlive.analyze_many")
    fetch_if_missing(text, say)
    check_exists(text)
    return text
