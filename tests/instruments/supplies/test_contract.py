import re
from typing import ClassVar

from instruments.contracts.supply import SupplyContract
from instruments.roles import ChannelRating
from instruments.sim.supplies import SIMULATORS
from instruments.supplies import DRIVERS


def contract_of(name):
    class Contract(SupplyContract):
        driver = DRIVERS[name]
        simulator = SIMULATORS[name]

    return Contract


TestE36300 = contract_of("keysight-e36300")
TestN6700 = contract_of("keysight-n6700")
TestDP800 = contract_of("rigol-dp800")
TestHMP4040 = contract_of("rs-hmp4040")
TestKeithley2230 = contract_of("keithley-2230")
TestSPD3303X = contract_of("siglent-spd3303x")
TestAimTTi = contract_of("aim-tti")


class TestE36300WithTheOtherUnconfirmedBehaviours(TestE36300):
    settings: ClassVar = {"join_queries": False}

    class simulator(SIMULATORS["keysight-e36300"]):
        clear_switches_on = True
        has_over_voltage_switch = True


class ObedientOperator:
    ratings: ClassVar = dict.fromkeys((1, 2), ChannelRating(6, 3))
    driver_settings: ClassVar = {"ratings": {n: each._asdict() for n, each in ratings.items()}}

    def __init__(self, outputs, clock, serial):
        self.outputs = outputs

    def answer(self, question):
        output = self.outputs[int(re.search(r"channel (\d)", question)[1])]
        for unit, name in (("V", "set_voltage_v"), ("A", "current_limit_a")):
            if value := re.search(rf"([\d.]+) {unit}\b", question):
                setattr(output, name, float(value[1]))
        if switch := re.search("switch the output (on|off)", question):
            output.on = switch[1] == "on"
        output.settle()
        return "yes"


class TestOperatorSupply(SupplyContract):
    driver, simulator = DRIVERS["operator-supply"], ObedientOperator


def test_every_driver_is_under_contract_and_every_remote_one_has_a_simulator():
    covered = {each.driver for name, each in globals().items() if name.startswith("Test")}
    remote = {name: driver for name, driver in DRIVERS.items() if not driver.attested}
    assert covered == set(DRIVERS.values())
    assert SIMULATORS.keys() == remote.keys()
