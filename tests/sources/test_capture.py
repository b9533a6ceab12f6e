import numpy as np
import pytest

import qtvlive
from qtvlive.sources.protocols import EMULATORS

GREETINGS = {"chords": b"WHORU\nSTART\n", "cyton": b"b", "bitalino": b"\x07\xc3\x09"}


@pytest.mark.parametrize("name", [name for name in EMULATORS if not name.startswith("ascii")])
def test_a_capture_of_a_board_gives_what_it_was_played(name, tmp_path):
    board, mv = EMULATORS[name](), 0.5 * np.sin(np.arange(3000) / 20)
    greeting = board.hear(GREETINGS.get(name, b""))
    (tmp_path / "dump").write_bytes(greeting + b"".join(board.frame([value]) for value in mv))
    ecg = qtvlive.read(tmp_path / "dump", device=board.decoder.name)
    assert ecg.fs == board.board.fs
    assert len(ecg.samples) > 2950
    assert min(np.abs(ecg.samples[:2900, 0] - mv[at:][:2900]).max() for at in range(50)) < 0.015
