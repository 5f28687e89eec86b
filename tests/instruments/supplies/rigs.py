from instruments.contracts.supply import SupplyRig
from instruments.sim.supplies import SIMULATORS
from instruments.supplies import DRIVERS


def make_rig(name, identity=None, **settings):
    """An unconnected rig, whose simulator may claim to be another model."""
    rig = SupplyRig(DRIVERS[name], SIMULATORS[name], **settings)
    if identity:
        rig.simulator.identity = identity
    return rig


def connected_rig(name, identity=None, **settings):
    rig = make_rig(name, identity, **settings)
    rig.connect()
    return rig


def say(rig, *lines):
    """Talk to the simulator behind the driver's back, and return the last reply."""
    for line in lines:
        rig.clock.sleep(1)
        reply = rig.simulator.receive(line.encode() + b"\n")
    rig.clock.sleep(1)
    return reply.decode()


def intercept(rig, change):
    """Pass each exchange through `change(request, answer)`, where `answer` is the simulator's."""
    answer = rig.simulator.receive
    rig.simulator.receive = lambda request: change(request, answer)


def override(rig, replies):
    """Give fixed replies to some requests. An empty reply swallows the request."""
    intercept(
        rig, lambda request, answer: replies[request] if request in replies else answer(request)
    )
