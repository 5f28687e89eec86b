"""A program written against a release keeps working in every later one."""

import pytest

from tests import interface


def test_nothing_recorded_is_broken_and_nothing_public_is_unrecorded():
    then, now = interface.recorded(), interface.present()
    assert {name: (then[name], now.get(name)) for name in interface.broken(then, now)} == {}
    assert now == then, "run python -m tests.interface"


def test_every_member_that_the_driver_guide_lists_exists():
    for path, kind in interface.public_names().items():
        if listed := interface.listed_members(path.rpartition(".")[2]):
            assert listed <= interface.attributes(kind), path


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        ("a b= * c=", False),
        ("a= b= d= * c= e=", False),
        ("a b= c=", False),
        ("b= a * c=", True),
        ("a * b= c=", True),
        ("a b * c=", True),
        ("a b= * c= e", True),
        ("a b=", True),
    ],
)
def test_which_changes_of_a_signature_count_as_breaks(now, breaks):
    assert interface.breaks("a b= * c=", now) is breaks
