"""The public contract, on each driver that has a simulator made from its settings."""

from instruments.contracts.any_tester import TesterContract, TesterRun
from instruments.sim.testers.linux import LinuxSimulator
from instruments.sim.testers.own import CommandSimulator, LineProtocolSimulator
from instruments.sim.testers.uboot import UBootSimulator
from instruments.testers.linux import LinuxTester
from instruments.testers.own import CommandTester, LineProtocolTester
from instruments.testers.uboot import UBootTester

OWN = {
    "bus_bits": 16,
    "stop": {"send": "STOP", "reply": "IDLE"},
    "tests": {
        "march": {
            "send": "RUN {site}",
            "passed": "PASS",
            "failed": "FAIL {failing_bits}",
            "failing_word": "ERR {address} {expected} {read}",
            "timeout_s": 60,
        }
    },
    "stress": {
        "start": "LOOP {sites}",
        "started": "LOOPING",
        "status": "STATUS?",
        "running": "RUNNING {loops} {failed_sites}",
        "stopped": "IDLE",
    },
}


class TestUBoot(TesterContract):
    driver, simulator = UBootTester, UBootSimulator
    pattern = stress_pattern = "solid-stress"


class TestUBootsMtest(TestUBoot):
    pattern = "mtest"


class TestMemtester(TesterContract):
    driver, simulator = LinuxTester, LinuxSimulator
    pattern = stress_pattern = "memtester"


class TestStressapptest(TestMemtester):
    pattern = stress_pattern = "stressapptest"


class TestLineProtocol(TesterContract):
    driver, simulator, settings = LineProtocolTester, LineProtocolSimulator, OWN
    pattern, stress_pattern = "own:march", "own:stress"


class TestLineProtocolOnTheBoard(TestLineProtocol):
    settings = OWN | {"on_board": True, "rebooted": "Firmware {any}", "crashed": "PANIC {any}"}


class TestCommand(TestLineProtocol):
    driver, simulator = CommandTester, CommandSimulator


def test_a_suites_settings_reach_the_driver_though_its_simulator_offers_none():
    class Silent(LineProtocolSimulator):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            del self.driver_settings

    class Suite(TestLineProtocol):
        simulator = Silent

    assert TesterRun(Suite()).tester.abilities().programs == {"own:march"}
