"""The things an instrument can be to a campaign.

A method that changes something reads its change back and is safe to repeat, so after a LinkError
the caller may reconnect and call it again. `Ate.start` is the exception. A driver refuses a
temperature, voltage or current that it cannot set, and never clamps one. A chamber's alarm limits
may be brought in as far as the controller demands.
"""

from instruments.roles.ate import Ate, AteState
from instruments.roles.chamber import Chamber, ChamberReading
from instruments.roles.instrument import (
    DriverContext,
    DriverSettings,
    Identity,
    Instrument,
    Protection,
    Wait,
)
from instruments.roles.supply import ChannelRating, RailReading, Supply
from instruments.roles.tester import (
    Ability,
    BoardDown,
    LinearResult,
    NoReadWindow,
    ReadWindow,
    StressStatus,
    Tester,
    TesterAbilities,
)
from instruments.roles.thermometer import Thermometer

__all__ = [
    "Ability",
    "Ate",
    "AteState",
    "BoardDown",
    "Chamber",
    "ChamberReading",
    "ChannelRating",
    "DriverContext",
    "DriverSettings",
    "Identity",
    "Instrument",
    "LinearResult",
    "NoReadWindow",
    "Protection",
    "RailReading",
    "ReadWindow",
    "StressStatus",
    "Supply",
    "Tester",
    "TesterAbilities",
    "Thermometer",
    "Wait",
]
