"""Downloads records from PhysioNet. A file gets its name only once it is verified, and a record's header comes last."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from qtvlive.errors import InputError, suggestion
from qtvlive.sources import physionet

URL_VARIABLE = "QTVLIVE_PHYSIONET_URL"
SUMS, INNER_SUMS = "SHA256SUMS.txt", "SHA256SUMS"
ProgressBar = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]
_USUAL_URL = "https://physionet.org"
_SUM_LINE = re.compile(rf"([0-9a-f]{{64}}) +\*?(?:\./)?({physionet.PLAIN_PATH.pattern})", re.ASCII)
_NOT_DATA = ("-", ".xws", ".png", ".zip")  # older copies, viewers' settings and the like
_RETRIES = 2
_TIMEOUT_S = 30
_CHUNK_BYTES = 1 << 16
_MOST_NAMES_SUGGESTED = 60


def fetch_if_missing(
    source: str,
    say: Callable[[str], None],
    progress_bar: ProgressBar = lambda title, total: nullcontext(lambda done: None),
) -> None:
    """Download a SOURCE that names a PhysioNet record which is nowhere on this machine."""
    if name := physionet.known_record(source):
        from qtvlive.sources.resolve import find_file

        with suppress(InputError):
            find_file(source)
            return
        physionet.check_is_open(name)
        say(f"downloading {name} from PhysioNet")
        say(fetch(name, physionet.cache_folder(), progress_bar))


def fetch(name: physionet.Name, root: Path, progress_bar: ProgressBar) -> str:
    """Returns what to tell the user. What is here already is only verified. Raises OSError if the network fails."""
    database = _Database(name, root / name.folder, progress_bar)
    records = database.records()
    for number, record in enumerate(records, 1):
        database.fetch(record, f"{number}/{len(records)} " if len(records) > 1 else "")
    count = "" if name.record else f"{len(records)} records, "
    return f"{name} is in {root / name.folder}: {count}verified, {len(database.downloaded)} files downloaded"


class _Absent(OSError):
    pass


class _Database:
    """One database on the server, and its folder here."""

    def __init__(self, name: physionet.Name, folder: Path, progress_bar: ProgressBar) -> None:
        self.downloaded: set[str] = set()
        self._name, self._folder, self._progress_bar = name, folder, progress_bar
        server = (os.environ.get(URL_VARIABLE) or _USUAL_URL).rstrip("/")
        self._url, self._inner = f"{server}/files/{name.database}/{name.location.version}/", name.location.inner
        self._sums = self._within(_parse_sums(folder / SUMS)) if (folder / SUMS).is_file() else {}

    def records(self) -> list[str]:
        """The records that the name stands for."""
        wanted = self._name.record
        if not self._sums or (wanted and f"{wanted}.hea" not in self._sums):
            self._refresh_sums()
        listed = [path.removesuffix(".hea") for path in self._sums if path.endswith(".hea")]
        if not listed:
            raise InputError(f"{self._name.folder} has no WFDB records; download its files with a browser")
        if wanted and wanted not in listed:
            way_out = suggestion(wanted, listed[:_MOST_NAMES_SUGGESTED])
            raise InputError(f'{self._name.folder} has no record "{wanted}"; {way_out}')
        return [wanted] if wanted else listed

    def fetch(self, record: str, title: str, is_segment: bool = False) -> None:
        """The header names the signals and segments, and takes its place after them and the labels."""
        target = self._folder / (header := f"{record}.hea")
        with nullcontext(target) if target.is_file() else _draft(target) as place:
            self._get(self._inner + header, place, self._sums[header], title)
            lines = [line.split() for line in place.read_text("latin-1").splitlines()]
            named = [fields[0] for fields in lines if fields and not fields[0].startswith("#")][1:]
            parts = [posixpath.join(posixpath.dirname(record), name) for name in named]
            parts += [path for path in self._sums if path.startswith(f"{record}.") and not path.endswith(_NOT_DATA)]
            for part in dict.fromkeys(parts):
                if part in self._sums and part != header:
                    self._get(self._inner + part, self._folder / part, self._sums[part], title)
                elif f"{part}.hea" in self._sums and not is_segment:
                    self.fetch(part, title, is_segment=True)

    def _refresh_sums(self) -> None:
        """Some challenges list their records only in the folder that holds them."""
        inner = physionet.DATABASES.get(self._name.database, physionet.Location()).inner
        with _draft(self._folder / SUMS) as draft:
            sums = self._listed("", draft)
            if inner and not any(path.startswith(inner) for path in sums):
                sums |= self._listed(inner, draft.with_name(INNER_SUMS))
            if not sums:
                way_out = suggestion(self._name.database, physionet.DATABASES)
                if self._name.database in physionet.DATABASES or self._name.version:
                    way_out = "check the version, as in DB@1.0.1"
                raise InputError(f"{self._url}{SUMS} is not there or is not open to all; {way_out}")
            draft.write_text("".join(f"{digest}  {path}\n" for path, digest in sums.items()), "ascii")
        self._sums = self._within(sums)
        self.downloaded.clear()  # the lists are not counted

    def _listed(self, folder: str, draft: Path) -> dict[str, str]:
        """By their paths from the database's root. Empty if there is no such list."""
        try:
            self._get(folder + draft.name, draft, None, "")
        except _Absent:
            return {}
        if not (sums := _parse_sums(draft)):
            raise OSError(f"{self._url}{folder}{draft.name} lists no checksums; is a proxy or a login page in the way?")
        return {folder + path: digest for path, digest in sums.items()}

    def _within(self, sums: dict[str, str]) -> dict[str, str]:
        return {path.removeprefix(self._inner): sums[path] for path in sums if path.startswith(self._inner)}

    def _get(self, path: str, place: Path, digest: str | None, title: str) -> None:
        import pooch
        import requests

        pooch.get_logger().setLevel("WARNING")
        url, name = self._url + path, place.name
        files = pooch.Pooch(place.parent, "", {name: digest}, {name: url}, _RETRIES)
        try:
            files.fetch(name, downloader=partial(self._copy, title + name))
        except requests.RequestException as error:
            raise OSError(
                f"cannot get {url} ({_cause(error)}); check the connection and try again, "
                "or fetch it elsewhere with --to DIR and set QTVLIVE_DATA to a copy of DIR"
            ) from None
        except ValueError:
            raise OSError(f"{url} does not match its checksum; it was not kept, try again later") from None

    def _copy(self, title: str, url: str, draft: str, _: object) -> None:
        import requests

        with requests.get(url, stream=True, timeout=_TIMEOUT_S) as response:
            if response.status_code in (401, 403, 404):
                raise _Absent(f"{url} is not there or is not open to all; try again later")
            response.raise_for_status()
            size = response.headers.get("Content-Length", "")
            os.remove(draft)  # pooch makes it private, and other users may share the folder
            with open(draft, "xb") as file, self._progress_bar(title, int(size) if size.isdecimal() else 0) as advance:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    file.write(chunk)
                    advance(file.tell())
                file.flush()
                os.fsync(file.fileno())
        self.downloaded.add(url)


def _cause(error: OSError) -> str:
    from requests import exceptions

    causes = {
        exceptions.Timeout: f"no answer in {_TIMEOUT_S} s",
        exceptions.SSLError: "its certificate cannot be verified",
        exceptions.ConnectionError: "no connection",
        exceptions.ChunkedEncodingError: "the transfer was cut short",
    }
    return next((words for kind, words in causes.items() if isinstance(error, kind)), str(error))


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".draft-", dir=target.parent) as folder:
        yield Path(folder, target.name)
        Path(folder, target.name).replace(target)


def _parse_sums(path: Path) -> dict[str, str]:
    matches = (_SUM_LINE.fullmatch(line.strip()) for line in path.read_text("latin-1").splitlines())
    return {match[2]: match[1] for match in matches if match}
