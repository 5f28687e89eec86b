"""Every driver, and each way of setting one up that takes another path, keeps the contract."""

import pytest

from instruments.chambers import DRIVERS
from instruments.contracts.chamber import ChamberContract
from instruments.errors import InstrumentError
from instruments.sim.chambers import SIMULATORS


def contract(model, settings=None, **quirks):
    members = {"driver": DRIVERS[model], "simulator": SIMULATORS[model], "quirks": quirks}
    return type(model, (ChamberContract,), {**members, "settings": settings or {}})


TestWatlowF4T = contract("watlow-f4t")
TestWatlowF4TWithEspecKey = contract(
    "watlow-f4t",
    {"run_control": "espec-key", "interface": None, "sensor_error_register": 27588},
    run_control="espec-key",
    low_word_first=False,
    gaps_readable=False,
    open_sensor_reads="last-value",
)
TestWatlowF4TCascade = contract(
    "watlow-f4t",
    {"cascade": True, "min_c": -70, "max_c": 180, "alarm": None},
    cascade=True,
    fahrenheit=False,
    open_sensor_reads="nan",
)
TestWatlowF4TScpi = contract("watlow-f4t-scpi")
TestWatlowF4 = contract("watlow-f4", fahrenheit=True)
TestEspec = contract("espec-p300")
TestEspecOnRs485 = contract(
    "espec-p300",
    {"rs485_address": 3, "line_ending": "cr"},
    rs485_address=3,
    reply_ending=b"\r",
    humidity_field="missing",
)
TestWeiss = contract("weiss-simserv")
TestThermotron8800 = contract("thermotron", fahrenheit=True)
TestThermotron3800 = contract(
    "thermotron", {"series": "3800", "panel_units": "C"}, series="3800", reports_units=False
)
TestThermoStream = contract("thermostream")
TestOperatorOven = contract("operator-oven")


def test_no_driver_is_left_out():
    tested = {suite.driver for name, suite in globals().items() if name.startswith("Test")}
    assert tested == set(DRIVERS.values())
    assert DRIVERS.keys() == SIMULATORS.keys()


def test_the_contract_catches_a_toggle_that_is_resent():
    class Hasty(DRIVERS["watlow-f4t"]):
        def connect(self):
            identity = super().connect()
            self._key.release()
            return identity

    class Suite(TestWatlowF4TWithEspecKey):
        driver = Hasty

    with pytest.raises(InstrumentError, match="did not start"):
        Suite().test_a_fault_at_any_request_is_never_a_value("garbled")
