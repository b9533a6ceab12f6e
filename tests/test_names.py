import re
from collections import Counter
from pathlib import Path

import qtvlive


def test_each_class_name_has_one_meaning():
    sources = (path.read_text(encoding="utf-8") for path in Path(qtvlive.__file__).parent.rglob("*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
