from typing import ClassVar

from instruments.contracts.supply import SupplyContract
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


def test_every_remote_driver_has_a_simulator_and_is_under_contract():
    covered = {each.driver for name, each in globals().items() if name.startswith("Test")}
    remote = {name: driver for name, driver in DRIVERS.items() if not driver.attested}
    assert covered == set(remote.values())
    assert SIMULATORS.keys() == remote.keys()
