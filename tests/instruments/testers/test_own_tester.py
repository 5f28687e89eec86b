"""A lab's own tester: a real program, a scripted line, and a person."""

import sys
from contextlib import closing

import pytest
from pydantic import ValidationError

from instruments.clock import VirtualClock
from instruments.errors import InstrumentError
from instruments.links.factory import NoLink, make_in_process_link
from instruments.roles import DriverContext
from instruments.sim.wire import Wire
from instruments.testers.own import CommandTester, LineProtocolTester, OperatorTester
from tests.instruments.testers.boards import SETTINGS, driver_at, named, run
from tests.instruments.testers.test_board_contracts import OWN

MARCH = OWN["tests"]["march"]
PROGRAM = """
import sys
site = sys.argv[2]
print({"1": "PASS", "2": "ERR 0x1238 ffff ffdf\\nFAIL 1", "3": "PASS", "4": "Traceback"}[site])
sys.exit(site != "1")
"""


def test_a_program_passes_only_with_its_verdict_and_a_clean_exit(tmp_path):
    (tmp_path / "my tester.py").write_text(PROGRAM)
    address = f'program:"{sys.executable}" "{tmp_path / "my tester.py"}"'
    settings = {"sites": 4, "bus_bits": 16, "tests": {"march": MARCH}}
    with closing(driver_at(CommandTester, address, **settings)) as driver:
        assert run(driver, "own:march").passed
        failed = run(driver, "own:march", site=2)
        assert (failed.failing_bits, failed.words.tolist()) == (1, [(0x1238, 0, 0xFFFF, 0xFFDF)])
        for site in (3, 4):
            with pytest.raises(InstrumentError, match=r"no usable answer.*exit status 1"):
                run(driver, "own:march", site=site)


class Scripted:
    speaks_unasked = False

    def __init__(self, reply):
        self.reply, self.heard = reply, b""

    def receive(self, data):
        self.heard += data
        return b"IDLE\n" if data.startswith(b"STOP") else self.reply

    def disconnect(self):
        pass


def scripted_driver(reply):
    clock, far_end = VirtualClock(), Scripted(reply)
    link = make_in_process_link(Wire(far_end, clock), clock, LineProtocolTester.link_style)
    settings = LineProtocolTester.settings_model(**OWN)
    driver = LineProtocolTester(link, settings, DriverContext("it", clock, input))
    driver.connect()
    driver.initialise(0.064)
    return far_end, driver


def scripted(reply):
    far_end, driver = scripted_driver(reply)
    wait = driver.context.clock.sleep
    return far_end, lambda pattern: driver.run_linear(1, pattern, SETTINGS, wait)


@pytest.mark.parametrize(
    "reply", [b"PASS", b"BYPASS\n", b"PASSED 3 of 4\n", b"\xffPASS\n", b"ERR 10 0 1\nPASS\n", b""]
)
def test_noise_or_a_cut_line_is_no_pass(reply):
    with pytest.raises(InstrumentError):
        scripted(reply)[1](named("own:march"))


def test_a_failure_with_no_count_is_not_given_one():
    result = scripted(b"RUN 1\r\n FAIL   0\r\n")[1](named("own:march"))
    assert (result.passed, result.failing_bits) == (False, None)


@pytest.mark.parametrize(
    ("listed", "failed"), [("none", []), ("NONE", []), ("0", []), ("3,1", [1]), ("3, 1", [1])]
)
def test_capitals_and_spaces_do_not_matter_in_a_list_of_failed_sites(listed, failed):
    far_end, driver = scripted_driver(b"LOOPING\n")
    driver.start_stress([1], named("own:stress"), SETTINGS)
    far_end.reply = f"RUNNING 5 {listed}\n".encode()
    status = driver.stress_status()
    assert (status.running, list(status.first_failure_s)) == (True, failed)


def test_a_plans_name_is_never_sent():
    far_end, run_it = scripted(b"PASS\n")
    assert run_it(named("own:march")).passed
    with pytest.raises(InstrumentError, match="has no test called own:reboot"):
        run_it(named("own:reboot"))
    assert far_end.heard == b"STOP\nRUN 1\n"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"passed": "{any}"}, "some fixed text"),
        ({"passed": "FAIL {any}"}, "taken for both"),
        ({"send": "RUN {serial}"}, "where it may have"),
        ({"send": "RUN\nERASE"}, "one line"),
        ({"failing_word": "ERR {address}"}, "needs {address}, {expected} and {read}"),
    ],
)
def test_an_unclear_description_is_refused(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        LineProtocolTester.settings_model(**OWN | {"tests": {"march": MARCH | changes}})


@pytest.mark.parametrize("model", [LineProtocolTester, CommandTester])
def test_a_loop_that_cannot_be_stopped_is_refused(model):
    with pytest.raises(ValidationError, match="stop"):
        model.settings_model(stress=OWN["stress"])


def test_an_attested_loop_runs_only_from_a_yes_until_the_rails_go_off():
    answers, clock = ["no", "what?", "Yes"], VirtualClock()
    context = DriverContext("the driver board", clock, lambda question: answers.pop(0))
    tester = OperatorTester(NoLink(), OperatorTester.settings_model(), context)
    with pytest.raises(InstrumentError, match="did not confirm"):
        tester.start_stress([1], named("own:stress"), SETTINGS)
    assert not tester.stress_status().running
    tester.start_stress([1], named("own:stress"), SETTINGS)
    clock.sleep(5)
    assert tester.stress_status() == (True, 5, {}, 0)
    tester.park()
    assert not tester.stress_status().running
