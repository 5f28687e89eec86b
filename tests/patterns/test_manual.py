import re
from pathlib import Path

import pytest

from patterns.coverage import grade_faults
from patterns.geometry import Geometry
from patterns.library import entries, resolve

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "patterns.md").read_text(encoding="utf-8")
X16 = Geometry(4, 8192, 512, 16)


def test_the_manual_names_every_pattern_and_set():
    assert [entry.name for entry in entries(X16) if f"`{entry.name}`" not in MANUAL] == []


def test_the_manual_gives_the_grades_that_the_command_finds():
    marches = ("mats+", "march-c-", "march-lr", "march-b", "march-ss")
    for row in zip(*(grade_faults(resolve(name, X16), X16) for name in marches), strict=True):
        cells = (row[0].family, row[0].variants, *(grade.caught for grade in row))
        assert f"| {' | '.join(map(str, cells))} |" in MANUAL


@pytest.mark.parametrize("page", ["patterns.md", "simulated-parts.md"])
def test_the_python_example_runs(page):
    (example,) = re.findall("```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)
    exec(example, {})
