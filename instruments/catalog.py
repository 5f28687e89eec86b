"""Finding a driver or a simulator by the name that a station file uses."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from instruments.profiles.making import driver_from, shipped_profiles, shipped_texts
from instruments.profiles.schema import Profile
from instruments.roles import Instrument

DRIVER_GROUP = "sdram_burnin.{role}_drivers"
SIMULATOR_GROUP = "sdram_burnin.{role}_simulators"


class BrokenPlugin(Exception):
    """Another package offers a driver or a simulator that fails to import."""


def driver_names(role: str) -> list[str]:
    others = entry_points(group=DRIVER_GROUP.format(role=role)).names
    return sorted({*_ours("instruments", role, "DRIVERS"), *others, *shipped_profiles(role)})


def driver_class(role: str, name: str) -> type[Instrument] | None:
    """Our driver of this name wins over another package's, and that over a shipped profile."""
    if profile := shipped_profile(role, name):
        return driver_from(profile)
    driver: type[Instrument] | None = _ours("instruments", role, "DRIVERS").get(name)
    return driver or _theirs(DRIVER_GROUP, role, name)


def shipped_profile(role: str, name: str) -> Profile | None:
    """A lab that had installed a driver of this name before the profile came keeps that driver."""
    if name not in shipped_texts() or entry_points(group=DRIVER_GROUP.format(role=role), name=name):
        return None
    return shipped_profiles(role).get(name)


def simulator_class(role: str, name: str) -> Any:
    if profile := shipped_profile(role, name):
        return import_module("instruments.sim.profiles").SimulatorMaker(profile)
    ours = _ours("instruments.sim", role, "SIMULATORS").get(name)
    return ours or _theirs(SIMULATOR_GROUP, role, name)


def _ours(package: str, role: str, table: str) -> dict[str, Any]:
    folder = "supplies" if role == "supply" else f"{role}s"
    return dict(getattr(import_module(f"{package}.{folder}"), table))


def _theirs(group: str, role: str, name: str) -> Any:
    for entry in entry_points(group=group.format(role=role), name=name):
        try:
            return entry.load()
        except Exception as error:
            raise BrokenPlugin(f"{entry.value} cannot be loaded ({error!r})") from error
    return None
