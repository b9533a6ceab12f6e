"""The append-only files that keep a case's corrections. docs/review.md specifies them."""

import os
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qtvlive.errors import InputError
from qtvlive.store.corrections import Correction, Saved, correction_from
from qtvlive.store.files import sync_folder
from qtvlive.store.layout import CORRECTIONS, json_line, json_objects
from qtvlive.text import utc_text

FORMAT = 1
_LOCK_WAIT_S = 10

Line = dict[str, Any]


class CorrectionFile(NamedTuple):
    """Only the lines that were made for the input with this `identity` stand; the others are kept."""

    folder: Path
    identity: str | None  # None where it can no longer be told
    shift_s: float = 0.0  # from its own times to the case's

    def stamp(self) -> tuple[int, int] | None:
        path = self.folder / CORRECTIONS
        return ((status := path.stat()).st_size, status.st_mtime_ns) if os.path.isfile(path) else None

    def lines(self) -> list[Line | None]:
        """None stands for a damaged one. The last may lack its end, and is no damage if a crash has torn it."""
        try:
            whole, _, last = ((self.folder / CORRECTIONS).read_bytes() if self.stamp() else b"").rpartition(b"\n")
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; check its permissions") from None
        found = [*json_objects(whole + b"\n"), *filter(None, json_objects(last + b"\n"))]
        return [line if _is_whole(line) else None for line in found]

    def owns(self, line: Line | None) -> bool:
        return line is not None and self.identity in (None, line["input"])

    def add(self, name: str, values: Mapping[str, Any], who: str, entry_id: str) -> None:
        stamp = {"format": FORMAT, "id": entry_id, "utc": utc_text(time.time()), "who": who}
        self._append([stamp | {"input": self.identity or "", "correction": name, "values": values}])

    def inherit(self, lines: Iterable[Line]) -> None:
        """Take over what was corrected of the same ECG elsewhere."""
        own = {line["id"] for line in self.lines() if line and self.owns(line)}
        if new := {line["id"]: line | {"input": self.identity} for line in lines if line["id"] not in own}:
            self._append(new.values())

    def _append(self, lines: Iterable[Mapping[str, Any]]) -> None:
        from filelock import FileLock

        path, lock = self.folder / CORRECTIONS, FileLock(self.folder / f".{CORRECTIONS}.lock", timeout=_LOCK_WAIT_S)
        try:
            with lock, open(path, "a+b", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                last = path.read_bytes().rpartition(b"\n")[2]
                if not (is_whole := any(json_objects(last + b"\n"))):
                    file.truncate(path.stat().st_size - len(last))
                file.write(b"\n" * is_whole + b"".join(map(json_line, lines)))
                file.flush()
                os.fsync(file.fileno())
            sync_folder(self.folder)
        except OSError as error:
            cause = error.strerror or "another program holds its lock"
            raise InputError(f"not saved: cannot write {path} ({cause}); put that right and try again") from None


def new_id() -> str:
    return secrets.token_hex(8)


def read_corrections(files: Sequence[CorrectionFile]) -> tuple[list[Saved], list[str]]:
    """Those that stand, in the order of their making and in the case's times; and what is wrong with the files."""
    shares: dict[tuple[int, str], Saved] = {}
    unread = foreign = 0
    for number, file in enumerate(files):
        for line in file.lines():
            try:
                if line is None or not file.owns(line):
                    unread, foreign = unread + (line is None), foreign + (line is not None)
                elif line["correction"] == "undo":
                    shares.pop((number, line["values"]["id"]), None)
                else:
                    correction = correction_from(line["correction"], line["values"]).shifted(file.shift_s)
                    shares[number, line["id"]] = Saved(root_id(line["id"]), line["who"], line["utc"], correction)
            except (InputError, LookupError, TypeError):
                unread += 1
    whole: dict[str, Saved] = {}
    for share in shares.values():
        first = whole.setdefault(share.id, share)
        if first is not share and type(first.correction) is type(share.correction):
            whole[share.id] = first._replace(correction=first.correction.with_share(share.correction))
    problems = {
        f"{CORRECTIONS} has {unread} line(s) that are damaged or from a later release, left out": unread,
        f"{CORRECTIONS} has {foreign} line(s) for a different input; they are kept, but not applied": foreign,
    }
    standing = sorted(whole.values(), key=lambda saved: saved.utc) if len(files) > 1 else list(whole.values())
    return standing, [text for text, count in problems.items() if count]


def root_id(line_id: str) -> str:
    return line_id.partition("-")[0]


def lines_in_case_times(files: Sequence[CorrectionFile], *, of_a_stay: bool) -> Iterator[Line]:
    """For an analysis of them. A correction has one id in all the recordings of a stay, so each share gets a suffix."""
    for number, file in enumerate(files):
        for line in filter(None, file.lines()):
            suffix, values = f"-{number}" * of_a_stay, line["values"]
            if file.owns(line) and line["correction"] == "undo":
                yield line | {"id": line["id"] + suffix, "values": {"id": f"{values.get('id')}{suffix}"}}
            elif file.owns(line):
                yield line | {"id": line["id"] + suffix, "values": _shifted(line["correction"], values, file.shift_s)}


def _shifted(name: str, values: Mapping[str, Any], by_s: float) -> Mapping[str, Any]:
    try:
        correction: Correction = correction_from(name, values)
    except InputError:
        return values  # it is left out there too, and counted
    return vars(correction.shifted(by_s))


def _is_whole(line: Any) -> bool:
    forms = dict.fromkeys(("id", "utc", "who", "input", "correction"), str) | {"values": dict}
    is_typed = isinstance(line, dict) and all(isinstance(line.get(name), form) for name, form in forms.items())
    return is_typed and line.get("format") == FORMAT
