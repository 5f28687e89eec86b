from patterns.coverage import grade_faults
from patterns.geometry import Geometry
from patterns.library import entries, resolve
from tests import manual

MANUAL = manual.page("patterns.md")
X16 = Geometry(4, 8192, 512, 16)


def test_the_manual_names_every_pattern_and_set():
    assert [entry.name for entry in entries(X16) if f"`{entry.name}`" not in MANUAL] == []


def test_the_manual_gives_the_lengths_and_grades_that_the_command_finds():
    for name in ("mats+", "march-c-", "march-lr", "march-b", "march-ss"):
        (march,) = resolve(name, X16)
        length = sum(len(element.operations) for element in march.elements)
        grades = grade_faults([march], X16)
        assert f"| `{name}` | {length} | {sum(grade.caught for grade in grades)} |" in MANUAL
        assert f"caught, of {sum(grade.variants for grade in grades)} |" in MANUAL
