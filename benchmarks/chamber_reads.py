"""Time one reading through driver, in-process link and simulator.

python benchmarks/chamber_reads.py
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from instruments import chambers, thermometers
from instruments.clock import VirtualClock
from instruments.links.factory import make_in_process_link
from instruments.roles import DriverContext
from instruments.sim import chambers as simulated_chambers
from instruments.sim import thermometers as simulated_thermometers
from instruments.sim.oven import Oven
from instruments.sim.wire import Wire

CALLS, ROUNDS = 500, 15
CHANNELS = (101, 102, 103)


def connected(model: Any, simulator: Any) -> Any:
    clock = simulator.clock
    link = make_in_process_link(Wire(simulator, clock), clock, model.link_style)
    settings = model.settings_model(**simulator.driver_settings)
    driver = model(link, settings, DriverContext("benchmark", clock, input))
    driver.connect()
    return driver


def best_us(read: Callable[[], object]) -> float:
    times_s = []
    for _ in range(ROUNDS):
        start_s = time.process_time()
        for _ in range(CALLS):
            read()
        times_s.append(time.process_time() - start_s)
    return min(times_s) / CALLS * 1e6


def main() -> None:
    oven, clock = Oven(), VirtualClock()
    for name, chamber in chambers.DRIVERS.items():
        driver = connected(chamber, simulated_chambers.SIMULATORS[name](oven, clock))
        print(f"{name:16} {best_us(driver.read):6.1f} µs")
    probes = dict.fromkeys(CHANNELS, lambda: oven.air_c)
    for name, thermometer in thermometers.DRIVERS.items():
        driver = connected(thermometer, simulated_thermometers.SIMULATORS[name](probes, clock))
        print(f"{name:16} {best_us(partial(driver.read, CHANNELS)):6.1f} µs")


if __name__ == "__main__":
    main()
