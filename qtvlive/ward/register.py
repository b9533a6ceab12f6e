"""Where a bed's stays are kept, and the one way in which their journals reach the disk."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.store import layout
from qtvlive.store.files import write_despite_full_disk
from qtvlive.store.journal import Journal

OCCUPANT = "occupant.json"  # the state file that repeats whom a person has put into a bed


class Register:
    """The bed opens journals and adds to them. Other threads `save`, so a slow disk holds up no alarm.

    When the occupant changes, the old seal goes before anything is written, and the new one comes after everything.
    So whatever fails in between, a restart finds no seal, and asks.
    """

    def __init__(self, folder: Path | None, bed: str) -> None:
        self.folder = folder and folder.expanduser().resolve()  # None if nothing is to be written
        self.newest: Journal | None = None  # also in standby, which it then tells of
        self._bed = bed
        self._journals: deque[Journal] = deque()  # those that may still be added to, or have something to save
        self._changes = self._unsealed = 0  # of occupant; and how many of them have taken the seal away
        self._occupant: dict[str, object] | None = None
        self._noted: dict[str, object] | None = {}
        self._saving, self._noting = threading.Lock(), threading.Lock()
        self._is_closed = False

    @property
    def is_saved(self) -> bool:
        if self.newest is None:
            return True
        is_settled = self.newest.is_sealed and self._changes == self._unsealed and self._noted == self._occupant
        return is_settled and all(journal.is_saved for journal in self._journals.copy())

    def admit(self, patient: str | None, who: str, utc: float, continues: Path | None = None) -> Journal | None:
        if self.folder is None:
            return None
        journal = Journal(self.folder, self._bed, utc, self.newest)
        journal.begin(patient, who, continues)
        self.adopt(journal)
        self.change()
        return journal

    def adopt(self, journal: Journal) -> Journal:
        if journal not in self._journals:
            self._journals.append(journal)
        self.newest = journal
        return journal

    def change(self) -> None:
        """Somebody has come or gone, or has been named."""
        self._changes += 1

    def note_occupant(self, *, by_hand: bool, test_data: bool | None) -> None:
        """Where the configuration does not tell it. This outlasts a disk that cannot even lose a seal, or is gone."""
        newest = self.newest
        facts = newest and {"stay": newest.id, "is_open": not newest.is_over, "test_data": test_data}
        self._occupant = dict(facts) if facts and by_hand else None

    def save(self) -> None:
        """Raises the first error, after all that can be saved."""
        self._save_occupant()
        with self._saving:
            changes, newest, journals = self._changes, self.newest, self._journals.copy()  # the bed goes on meanwhile
            if newest is None or newest.is_needless():  # so a bed that never gets its device leaves no folder
                return
            if self._is_closed:
                if not all(journal.is_saved for journal in journals):
                    raise OSError("the monitor has stopped")
                return
            errors = _tried(*(journal.unseal for journal in journals if changes != self._unsealed))
            self._unsealed = self._unsealed if errors else changes
            errors += _tried(*(journal.flush for journal in journals if not journal.is_saved))
            if not newest.is_sealed and changes == self._unsealed == self._changes:
                errors += _tried(newest.seal)
            for journal in journals:
                if journal is not newest and journal.is_over and journal.is_saved and self._changes == self._unsealed:
                    self._journals.remove(journal)
                    journal.close()
            if errors:
                raise errors[0]

    def close(self) -> None:
        with self._saving:
            self._is_closed = True
            for journal in self._journals.copy():
                journal.close()

    def _save_occupant(self) -> None:
        with self._noting:
            if self.folder is None or self._is_closed or (occupant := self._occupant) == self._noted:
                return
            path, self._noted = layout.state_file(self.folder, self._bed, OCCUPANT), occupant
            if not occupant or _tried(partial(write_despite_full_disk, path, layout.json_line(occupant))):
                with suppress(OSError):  # it only backs up the seal
                    path.unlink(missing_ok=True)


def _tried(*steps: Callable[[], None]) -> list[Exception]:
    errors: list[Exception] = []
    for step in steps:
        try:
            step()
        except (InputError, OSError) as error:
            errors.append(error)
    return errors
