"""Where a bed's stays are kept, and the one way in which their journals reach the disk."""

import threading
from collections import deque
from pathlib import Path

from qtvlive.recording.journal import Journal


class Register:
    """The bed's thread opens journals and adds to them. Other threads `save`, so a slow disk holds up no alarm."""

    def __init__(self, folder: Path | None, bed: str) -> None:
        self.folder = folder and folder.expanduser().resolve()  # None if nothing is to be written
        self._bed = bed
        self._journals: deque[Journal] = deque()  # those with something to save, and the newest
        self._saving = threading.Lock()
        self._is_closed = False

    @property
    def newest(self) -> Journal | None:
        """Also in standby, which it then tells of."""
        return self._journals[-1] if self._journals else None

    @property
    def is_saved(self) -> bool:
        return all(journal.is_saved for journal in self._journals.copy())

    def admit(self, patient: str | None, who: str, utc: float, continues: Path | None = None) -> Journal | None:
        if self.folder is None:
            return None
        journal = Journal(self.folder, self._bed, utc, self.newest)
        journal.begin(patient, who, continues)
        return self.adopt(journal)

    def adopt(self, journal: Journal) -> Journal:
        self._journals.append(journal)
        return journal

    def save(self) -> None:
        """The newest first: a crash between an admission and its discharge must not leave the bed in standby."""
        with self._saving:
            journals = self._journals.copy()  # the bed's thread may add one meanwhile
            if journals and journals[-1].is_needless():  # so a bed that never gets its device leaves no folder
                return
            if self._is_closed and not all(journal.is_saved for journal in journals):
                raise OSError("the monitor has stopped")
            for journal in reversed(journals):
                if not journal.is_saved:
                    journal.flush()
            while journals and self._journals[0] is not journals[-1] and self._journals[0].is_saved:
                self._journals.popleft().close()

    def close(self) -> None:
        with self._saving:
            self._is_closed = True
            for journal in self._journals.copy():
                journal.close()
