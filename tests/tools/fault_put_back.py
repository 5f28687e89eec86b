"""Faults that the product could have, each as a patch. The fault campaign must find every one."""

from functools import partial
from unittest.mock import patch

from harness.campaign.states import State
from harness.campaign.stress_account import unbroken_since_s
from harness.control import session, switch_off
from harness.control.endings import Ending
from harness.control.thermal import ThermalControl
from harness.errors import InputError
from harness.store.stress import StressRecords


def _replacing(target, value):
    return partial(patch, f"harness.{target}", value)


def _refuse(*_):
    raise InputError("The database cannot be written.")


def _always_claims_removal(self, ending, release=session.BenchSession.release):
    ending = release(self, ending)
    said = " Bias was removed at once." * (ending.state == State.TRIPPED)
    return Ending(ending.state, ending.message + said, ending.alarm)


def _twice(*given, credit=StressRecords.credit):
    credit(*given)
    credit(*given)


def _ramps_blind(self, targets_c, done, soak_s, ramp=ThermalControl._ramp):
    """A write counts as an answer, and the setpoint moves on."""
    next_poll, last = self._monitor.next_poll, {}

    def poll_and_pretend(*given):
        next_poll(*given)
        for chamber in targets_c:
            chamber.link.unread_since_s = None
            chamber.reading = last[chamber] = chamber.reading or last.get(chamber)

    with patch.object(self._monitor, "next_poll", poll_and_pretend):
        ramp(self, targets_c, done, soak_s)


def _parks_last(boards, clock, at_once, park=switch_off._park):
    return list(boards) if at_once else park(boards, clock, at_once)


def _without_set_ups(gaps):
    return unbroken_since_s([gap for gap in gaps if gap.cause.name == "TEMPERATURE"])


PUT_BACK = {
    "a stop needs the database": _replacing("service.last_resort.without_the_database", _refuse),
    "only the database knows what is live": _replacing(
        "store.host_record.HostRecord.note_energised", lambda *_: None
    ),
    "a trip is not latched": _replacing("store.host_record.HostRecord.latch", lambda *_: None),
    "removal is claimed unread": _replacing(
        "control.session.BenchSession.release", _always_claims_removal
    ),
    "a lost database goes unnoticed": _replacing("store.access.Store.whereabouts", lambda _: []),
    "hours are credited twice": _replacing("store.stress.StressRecords.credit", _twice),
    "a supply cut is credited": _replacing("control.rig.BoardState.supply_restarts", 0),
    "parts are not started up after a cut": _replacing(
        "control.rig.BoardState.may_have_lost_start_up", False
    ),
    "a soak breaks nothing": _replacing("steps.stress.unbroken_since_s", _without_set_ups),
    "a chamber is ramped blind": _replacing("control.thermal.ThermalControl._ramp", _ramps_blind),
    "a pause is not watched": _replacing(
        "control.monitor.Monitor.watch_while_paused", lambda _: None
    ),
    "an idle close looks like a power cut": _replacing(
        "control.connection.Connection._note_harmless_drop", lambda *_: None
    ),
    "a raised rail is taken over": _replacing("control.take_over._SAME_V", 1.0),
    "a raised trip is not read": _replacing("control.protections._TRIP_SLACK_V", 100.0),
    "rails fall before the tester parks": _replacing("control.switch_off._park", _parks_last),
    "slow replies look hung": _replacing("control.environment._BeatingLink", lambda link, _: link),
}
