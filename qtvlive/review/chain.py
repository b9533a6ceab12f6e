"""Which recordings belong together. It is asked again every few seconds, so it remembers what it has read."""

import json
from pathlib import Path

from qtvlive.store import layout
from qtvlive.store.stay import StoredStay


class Chains:
    def __init__(self) -> None:
        self._links: dict[Path, Path | None] = {}  # recordings, and what each continues
        self._journals: dict[Path, tuple[int, StoredStay]] = {}

    def before(self, recording: Path) -> Path | None:
        if recording not in self._links:
            try:
                name = json.loads((recording / layout.DESCRIPTION).read_bytes())["continues"]
                self._links[recording] = (recording.parent / name).resolve() if name else None
            except (OSError, LookupError, TypeError, ValueError):
                return None
        return self._links[recording]

    def after(self, recording: Path) -> Path | None:
        beside = sorted(filter(layout.is_recording, recording.parent.glob("*")))
        return next((each for each in beside if self.before(each) == recording), None)

    def only_first(self, folder: Path) -> Path | None:
        """The first recording, if all those in the folder are of one chain."""
        inside = [each for recordings in layout.stays_at(folder).values() for each in recordings]
        firsts = [each for each in inside if self.before(each) not in inside]
        return firsts[0] if len(firsts) == 1 else None

    def of_stay(self, stay: Path) -> list[Path]:
        return [each.resolve() for each in self.stored(stay).recordings()] if layout.is_stay(stay) else []

    def stored(self, stay: Path) -> StoredStay:
        """A week's journal is long, so it is read again only when it has grown."""
        size = (stay / layout.JOURNAL).stat().st_size
        if self._journals.get(stay, (None,))[0] != size:
            self._journals[stay] = size, StoredStay(stay)
        return self._journals[stay][1]
