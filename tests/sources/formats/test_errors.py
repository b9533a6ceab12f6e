import gzip

import pytest
import scipy.io

from qtvlive.errors import InputError
from qtvlive.sources.formats import open_file
from tests.sources.formats.files import ecg_mv, read


def test_damage_that_a_library_raises_as_an_os_error_is_called_damage(tmp_path):
    scipy.io.savemat(cut := tmp_path / "a.mat", {"ecg": ecg_mv(), "fs": 250})
    cut.write_bytes(cut.read_bytes()[:-3])
    (garbled := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1\n2\n" * 500)[:-8] + bytes(8))
    for path in cut, garbled:
        with pytest.raises(InputError, match=r"is damaged.*; copy or export it again"):
            read(path, fs=250)


def test_a_file_that_cannot_be_opened_is_named_once(tmp_path):
    with pytest.raises(InputError, match=r"^cannot read .*; check that it is there") as refusal:
        open_file(tmp_path / "gone.edf")
    assert str(refusal.value).count("gone.edf") == 1
