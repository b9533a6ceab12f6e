"""Corrections are kept with each recording, in its own times. A stay reads them as one file, in the stay's."""

from collections.abc import Mapping
from typing import Any

from qtvlive.store.corrections import CorrectionFile
from qtvlive.store.identity import recording_identity
from qtvlive.store.joined import JoinedRecording
from qtvlive.store.reader import Recording


def corrections_of(recording: Recording) -> CorrectionFile:
    if isinstance(recording, JoinedRecording):
        return _StayCorrections(recording)
    return CorrectionFile(recording.folder, recording_identity(recording))


class _StayCorrections(CorrectionFile):
    """For reading only."""

    def __init__(self, stay: JoinedRecording) -> None:
        self._files = [(corrections_of(recording), shift_s) for recording, shift_s in stay.parts()]
        super().__init__(stay.folder, recording_identity(stay))

    def refresh(self) -> bool:
        self._take(self._lines())
        return True

    def exists(self) -> bool:
        return any(file.exists() for file, _ in self._files)

    def _lines(self) -> list[dict[str, Any] | None]:
        return [
            self._moved(line, f"-{number}", shift_s) if line and line["input"] == file._identity else line
            for number, (file, shift_s) in enumerate(self._files)
            for line in file._lines()
        ]

    def _moved(self, line: Mapping[str, Any], suffix: str, shift_s: float) -> dict[str, Any]:
        """A correction that spans recordings has one id in all of them, so each share gets a suffix."""

        def moved(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(moved, value))
            return round(value + shift_s, 5) if isinstance(value, int | float) else value

        values = {name: moved(value) if name.endswith("_s") else value for name, value in line["values"].items()}
        values |= {"id": f"{values.get('id')}{suffix}"} if line["correction"] == "undo" else {}
        return {**line, "id": line["id"] + suffix, "input": self._identity, "values": values}
