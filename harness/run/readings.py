"""Refreshing the rig's readings, and turning them into rows for the journal."""

from harness.run.connection import Connection
from harness.run.rig import Rail, Rig, Thermocouple
from harness.store.journal import Reading
from instruments.errors import InstrumentError
from instruments.roles import Supply, Thermometer


def read_bench(rig: Rig) -> bool:
    """Refresh every reading, and say whether every instrument gave one."""
    answered = True
    for oven in rig.ovens:
        try:
            oven.reading = oven.link.use_twice(lambda chamber: chamber.read())
        except InstrumentError:
            oven.reading, answered = None, False
    for supply, rails in rig.rails_by_supply.items():
        answered &= read_rails(supply, rails)
    for meter, probes in rig.thermocouples_by_meter.items():
        answered &= _read_thermocouples(meter, probes)
    return answered


def read_rails(supply: Connection[Supply], rails: list[Rail]) -> bool:
    try:
        readings = supply.use_twice(lambda driver: driver.read([rail.channel for rail in rails]))
    except InstrumentError:
        for rail in rails:
            rail.reading = None
        return False
    for rail, reading in zip(rails, readings, strict=True):
        rail.reading = reading
    return True


def _read_thermocouples(meter: Connection[Thermometer], probes: list[Thermocouple]) -> bool:
    try:
        values = meter.use_twice(lambda driver: driver.read([probe.channel for probe in probes]))
    except InstrumentError:
        for probe in probes:
            probe.answered, probe.temperature_c = False, None
        return False
    for probe, temperature_c in zip(probes, values, strict=True):
        probe.answered, probe.temperature_c = True, temperature_c
    return True


def telemetry_rows(rig: Rig) -> list[Reading]:
    rows: list[Reading] = []
    for oven in rig.ovens:
        if oven.reading:
            rows.append((oven.source_id, oven.reading.temperature_c, oven.setpoint_c, None))
    for board in rig.boards.values():
        for rail in board.rails:
            if reading := rail.reading:
                setpoint_v = board.voltage_v or None
                rows.append((rail.source_id, reading.voltage_v, setpoint_v, reading.current_a))
        if (probe := board.thermocouple) and probe.answered:
            rows.append((probe.source_id, probe.temperature_c, board.oven.setpoint_c, None))
    return rows
