"""The quick way through a long text file gives what the careful way does."""

import numpy as np
import pytest

from qtvlive.sources.formats.table import lines, rows
from tests.sources.formats.files import ecg_mv, read

FORMS = {
    "commas": ("time_s,ecg_mv,other", "{t:.3f},{v:.4f},7"),
    "semicolons": ("time_s;ecg_mv;other", "{t:.3f};{v:.4f};x"),
    "spaces": ("time_s ecg_mv other", " {t:.3f}  {v:.4f} 7"),
    "clock": ("who,time,ecg_mv", '"a",00:00:{t:06.3f},{v:.4f}'),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fault", ["{0}", "", "# {0}", "{0}{1}5", "{2}", "{0}{1}5\n{2}", "{2}{1}inf", "{2}{1}"])
def test_both_ways_read_the_same(tmp_path, monkeypatch, form, fault):
    header, pattern = FORMS[form]
    separator = {"semicolons": ";", "spaces": " "}.get(form, ",")
    text = [pattern.format(t=number / 250, v=mv) for number, mv in enumerate(ecg_mv(12, leads=1)[:, 0])]
    text[2500] = fault.format(text[2500], separator, text[2500].rpartition(separator)[0])
    whole = "\n".join([header, *text])
    (path := tmp_path / "a.csv").write_text(whole.replace(".", ",") if form == "semicolons" else whole)
    monkeypatch.setattr(lines, "_CHUNK_BYTES", 8000)
    monkeypatch.setattr("qtvlive.sources.formats.table._HEAD_LINES", 1000)
    careful, taken, plain_values = read(str(path)), [], rows.plain_values
    monkeypatch.setattr(rows, "LONG_FILE_LINES", 0)
    monkeypatch.setattr(rows, "_LONG_BATCH_LINES", 0)
    monkeypatch.setattr(rows, "plain_values", lambda *given: taken.append(plain_values(*given)) or taken[-1])
    quick = read(str(path))
    np.testing.assert_array_equal(quick.samples, careful.samples)
    assert (quick.told, quick.gaps) == (careful.told, careful.gaps)
    assert sum(values is not None for values in taken) > 2
