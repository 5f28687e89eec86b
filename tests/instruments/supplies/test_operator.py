import pytest
from pydantic import ValidationError

from instruments.clock import VirtualClock
from instruments.errors import InstrumentError
from instruments.links.factory import make_link
from instruments.roles import DriverContext, RailReading
from instruments.supplies import DRIVERS

Operator = DRIVERS["operator-supply"]


def manual_supply(*answers):
    questions, answers = [], list(answers)

    def ask(question):
        questions.append(question)
        return answers.pop(0) if answers else "yes"

    settings = Operator.settings_model(ratings={"1": {"max_voltage_v": 6, "max_current_a": 3}})
    link = make_link(None, Operator.link_style)
    supply = Operator(link, settings, DriverContext("old-psu", VirtualClock(), ask))
    supply.connect()
    return supply, questions


def bias(supply):
    supply.arm(1, 1.8, 0.5)
    supply.set_voltage(1, 1.5)
    supply.switch(1, True)


def test_one_request_covers_limit_voltage_and_switch_and_is_not_repeated():
    supply, questions = manual_supply()
    bias(supply)
    supply.close()
    supply.connect()
    bias(supply)
    assert supply.read([1]) == [RailReading(1.5, 0.0, 1.5, 0.5, True)]
    (question,) = questions
    assert all(part in question for part in ("old-psu", "channel 1", "1.5 V", "0.5 A"))


def test_it_is_attested_and_claims_no_protection():
    supply, _ = manual_supply()
    assert supply.attested and not supply.protections() and not supply.connect().simulated


def test_a_live_change_is_asked_for():
    supply, questions = manual_supply()
    bias(supply)
    supply.set_voltage(1, 1.6)
    supply.arm(1, 1.9, 0.7)
    assert "1.6 V" in questions[1] and "0.7 A" in questions[2]
    assert supply.read([1]) == [RailReading(1.6, 0.0, 1.6, 0.7, True)]


def test_a_new_process_does_not_assume_that_the_output_is_off():
    supply, questions = manual_supply()
    supply.switch(1, False)
    supply.clear_trip(1)
    assert len(questions) == 1 and "off" in questions[0]


@pytest.mark.parametrize("answers", [["no"], ["", "maybe", "1.5"]])
def test_without_a_yes_nothing_is_attested_and_off_is_asked_for(answers):
    supply, questions = manual_supply("yes", *answers)
    supply.switch(1, False)
    with pytest.raises(InstrumentError, match="did not confirm"):
        bias(supply)
    assert not supply.read([1])[0].on
    supply.switch(1, False)
    assert len(questions) == len(answers) + 2


def test_an_unconfirmed_switch_off_does_not_read_as_off():
    supply, _ = manual_supply("yes", "no")
    bias(supply)
    with pytest.raises(InstrumentError):
        supply.switch(1, False)
    assert supply.read([1])[0].on


def test_values_beyond_the_rating_never_reach_the_operator():
    supply, questions = manual_supply()
    for attempt in (
        lambda: supply.set_voltage(1, 7),
        lambda: supply.arm(1, 2, 4),
        lambda: supply.switch(2, True),
    ):
        with pytest.raises(InstrumentError):
            attempt()
    assert not questions


def test_ratings_are_required():
    with pytest.raises(ValidationError, match="ratings"):
        Operator.settings_model()
