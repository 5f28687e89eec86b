"""The manual's tables of Python names against each module's `__all__`."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = ("methods.md", "life-models.md")


def section(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text.partition("## From Python")[2].partition("\n## ")[0]


def test_the_manual_names_every_public_module_and_name():
    documented = set(re.findall(r"`([\w.]+)`", "".join(map(section, PAGES))))
    public = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in (ROOT / "analysis").rglob("*.py")
        if "\n__all__ =" in path.read_text(encoding="utf-8")
    }
    assert public == {name for name in documented if name.startswith("analysis.")}
    for module in public:
        assert set(importlib.import_module(module).__all__) <= documented, module


@pytest.mark.parametrize(("page", "printed"), [(PAGES[0], "51.08"), (PAGES[1], "shape")])
def test_the_example_runs(page, printed, capsys):
    exec(re.search(r"```python\n(.*?)```", section(page), re.DOTALL)[1], {})
    assert printed in capsys.readouterr().out
