"""A program written against a release keeps working in every later one."""

import pytest

from tests import interface


def test_every_recorded_name_command_and_route_still_takes_the_same_calls():
    assert interface.broken(interface.recorded(), interface.present()) == []


def test_nothing_has_become_public_without_being_recorded():
    assert interface.present() == interface.recorded(), "run python -m tests.interface"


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
