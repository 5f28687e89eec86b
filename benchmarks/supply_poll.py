"""Time a dry run's supply poll through driver, in-process link and simulator.

python benchmarks/supply_poll.py
"""

import time

from instruments.clock import VirtualClock
from instruments.links.factory import make_in_process_link
from instruments.roles import DriverContext
from instruments.sim.output import Output
from instruments.sim.supplies import SIMULATORS
from instruments.sim.wire import Wire
from instruments.supplies import DRIVERS

POLLS = 20_000


def microseconds_per_poll(name: str, currents_change: bool) -> float:
    clock = VirtualClock()
    outputs = {channel: Output() for channel in SIMULATORS[name].ratings}
    wire = Wire(SIMULATORS[name](outputs, clock), clock)
    driver = DRIVERS[name]
    link = make_in_process_link(wire, clock, driver.link_style)
    supply = driver(link, driver.settings_model(), DriverContext(name, clock, input))
    supply.connect()
    channels = [1, 2, 3]
    for channel in channels:
        supply.arm(channel, 1.8, 1.0)
        supply.set_voltage(channel, 1.5)
        supply.switch(channel, True)
    started_s = time.process_time()
    for poll in range(POLLS):
        if currents_change:
            for channel in channels:
                outputs[channel].current_a = 0.1 * channel + poll * 1e-6
        supply.read(channels)
    return (time.process_time() - started_s) / POLLS * 1e6


if __name__ == "__main__":
    for change in (False, True):
        cost = microseconds_per_poll("keysight-e36300", change)
        print(f"{'changing' if change else 'steady'} currents: {cost:.0f} µs of CPU time a poll")
