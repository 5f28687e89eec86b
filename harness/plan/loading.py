"""From a plan file to a plan that is safe for its own parts."""

from pathlib import Path

from harness.config import path_beside, read_toml, validate
from harness.errors import InputError
from harness.plan.checks import problems_of
from harness.plan.devices import read_devices
from harness.plan.model import Plan


def load_plan(path: Path) -> Plan:
    """Read and check a plan and its device list."""
    tables = read_toml(path)
    devices_file = tables.get("devices", "devices.csv")
    if not isinstance(devices_file, str):
        raise InputError(f'{path}: devices must name a file, like devices = "devices.csv".')
    outline = validate(Plan, {**tables, "devices": []}, path)
    devices = read_devices(path_beside(path, devices_file), outline)
    plan = validate(Plan, {**tables, "devices": devices}, path)
    if problem := next(problems_of(plan), None):
        raise InputError(f"{path}: {problem}")
    return plan
