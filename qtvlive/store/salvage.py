"""Opens what is left of a recording that has lost a file."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.reader import Recording, T


class Salvaged(Recording):
    """A file that cannot be read counts as empty, and is named among the caveats."""

    folder: Path
    continues: Path | None

    def __init__(self, folder: Path) -> None:
        self._losses: dict[str, str] = {}
        super().__init__(folder)

    def _describe(self, description: Mapping[str, Any]) -> None:
        folder = self.folder
        try:
            super()._describe(description)
        except OSError as error:
            self._losses[layout.SIGNAL] = f"there is no ECG: cannot read {error.filename}: {error.strerror}"
            with TemporaryDirectory() as scratch:  # described as if its signal file were empty
                self.folder, continues = Path(scratch), self.continues
                (self.folder / layout.SIGNAL).touch()
                super()._describe(description)
                self.folder, self.continues = folder, continues

    def _read(self, name: str, parse: Callable[[Any], T | None], holding: bytes = b"") -> Iterator[T]:
        try:
            yield from super()._read(name, parse, holding)
        except InputError as error:
            self._losses[name] = str(error)

    def caveats(self) -> list[str]:
        return [*super().caveats(), *self._losses.values()]
