from instruments.chambers import DRIVERS
from instruments.contracts.hookup import Hookup
from instruments.sim.chambers import SIMULATORS
from instruments.sim.oven import Oven


def hook_up(model, settings=None, *, served=False, **quirks):
    return Hookup(
        DRIVERS[model], lambda clock: SIMULATORS[model](Oven(), clock, **quirks), settings, served
    )


def connect(model, settings=None, **quirks):
    """Return a connected driver, its simulator and the oven."""
    hookup = hook_up(model, settings, **quirks)
    return hookup.connected(), hookup.simulator, hookup.simulator.oven


def overhear(simulator, on_request):
    """Call `on_request` with each request, before the simulator gets it."""
    receive = simulator.receive

    def listening(data):
        on_request(data)
        return receive(data)

    simulator.receive = listening
