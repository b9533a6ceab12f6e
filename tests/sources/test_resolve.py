import os
import sys

import pytest

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.resolve import open_source


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
@pytest.mark.parametrize("name", ["-", "/dev/fd/{}"])
def test_a_pipe_is_refused_a_span_by_the_clock(name, monkeypatch):
    """It would be read once for its start time, and its rest then taken for the whole."""
    reading, writing = os.pipe()
    os.write(writing, "".join(f"2024-01-01 10:00:00.{4 * n:03},0.{n % 7}\n" for n in range(100)).encode())
    os.close(writing)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        with pytest.raises(InputError, match=r"--from and --to do not work on a pipe; .*--start"):
            open_source(name.format(reading), SourceOptions(since="10:00"))
