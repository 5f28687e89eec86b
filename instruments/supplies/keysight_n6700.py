"""Keysight N6700 and N6705 mainframes, the only supplies here with a watchdog.

After a watchdog trip the outputs still report that they are on, so only the status shows it.
"""

import math
import re
from collections.abc import Mapping

from instruments.roles import ChannelRating, Identity, Protection
from instruments.scpi import malformed, parse_boolean, parse_count, parse_integer
from instruments.supplies.dialect import (
    Dialect,
    Flag,
    Query,
    parse_sense_source,
    setting,
)
from instruments.supplies.driver import DialectSupply, JoinedQuerySettings

_MODULES = {
    "N6731B": ChannelRating(5.1, 10.2),
    "N6741B": ChannelRating(5.1, 20.4),
    "N6732B": ChannelRating(8.16, 6.375),
    "N6742B": ChannelRating(8.16, 12.75),
    "N6733B": ChannelRating(20.4, 2.55),
    "N6743B": ChannelRating(20.4, 5.1),
}
_QUESTIONABLE = Query("STAT:QUES:COND? (@{c})", parse_count)
_WATCHDOG = setting("OUTP:PROT:WDOG {v}", "OUTP:PROT:WDOG?", parse_boolean)
_WATCHDOG_DELAY = setting("OUTP:PROT:WDOG:DEL {v}", "OUTP:PROT:WDOG:DEL?")
_NO_CHANNEL = 0

DIALECT = Dialect(
    family="Keysight N6700",
    makers=("KEYSIGHT", "AGILENT"),
    models={r"N670\d[A-Z]": {}},
    has_modules=True,
    voltage=setting("VOLT {v},(@{c})", "VOLT? (@{c})"),
    current_limit=setting("CURR {v},(@{c})", "CURR? (@{c})"),
    output=setting("OUTP {v},(@{c})", "OUTP? (@{c})", parse_boolean),
    measured_voltage=Query("MEAS:VOLT? (@{c})"),
    measured_current=Query("MEAS:CURR? (@{c})"),
    constant_current=Flag(Query("STAT:OPER:COND? (@{c})", parse_count), mask=2),
    trips=(
        ("over-voltage", Flag(_QUESTIONABLE, mask=1)),
        ("over-current", Flag(_QUESTIONABLE, mask=2)),
        ("mains failure", Flag(_QUESTIONABLE, mask=4)),
        ("power limit", Flag(_QUESTIONABLE, mask=8)),
        ("over-temperature", Flag(_QUESTIONABLE, mask=16)),
        ("inhibit input", Flag(_QUESTIONABLE, mask=512)),
        ("watchdog or coupled trip", Flag(_QUESTIONABLE, mask=2048)),
    ),
    over_voltage=setting("VOLT:PROT {v},(@{c})", "VOLT:PROT? (@{c})"),
    enables=(setting("CURR:PROT:STAT {v},(@{c})", "CURR:PROT:STAT? (@{c})", parse_boolean),),
    clear=("OUTP:PROT:CLE (@{c})",),
    remote_sense=Query("VOLT:SENS:SOUR? (@{c})", parse_sense_source),
    remote_sense_models="N6705[A-Z]",
    error_query="SYST:ERR?",
    joins_queries=True,
)


class N6700Settings(JoinedQuerySettings):
    watchdog: bool = True
    """False for firmware that has none."""


class KeysightN6700(DialectSupply):
    dialect = DIALECT
    settings_model = N6700Settings
    _modules: Mapping[int, str] = {}

    def protections(self) -> frozenset[Protection]:
        return super().protections() | ({Protection.WATCHDOG} if self.settings.watchdog else set())

    def facts(self) -> dict[str, str]:
        facts = super().facts()
        for channel, module in self._modules.items():
            rating = facts.get(f"channel {channel}", "unusable until its ratings are given")
            facts[f"channel {channel}"] = f"{module}, {rating}"
        return facts

    def set_watchdog(self, timeout_s: float | None) -> None:
        """The supply counts whole seconds, so a fraction is rounded up."""
        if not self.settings.watchdog:
            raise NotImplementedError
        if timeout_s is not None:
            if not 1 <= timeout_s <= 3600:
                raise self._refusal(f"the watchdog takes 1 to 3600 s, not {timeout_s:g} s")
            delay = str(math.ceil(timeout_s))
            self._set_level(_WATCHDOG_DELAY, _NO_CHANNEL, delay, "watchdog delay")
        self._set_switch(_WATCHDOG, _NO_CHANNEL, timeout_s is not None)

    def _known_ratings(self, identity: Identity) -> Mapping[int, ChannelRating]:
        super()._known_ratings(identity)
        reply = self._talk.query("SYST:CHAN?")
        if not 0 <= (count := parse_integer(reply)) <= 4:
            raise malformed(reply, "a count of channels")
        modules = {}
        for channel in range(1, count + 1):
            modules[channel] = self._talk.query(f"SYST:CHAN:MOD? (@{channel})").strip('"')
            if not re.fullmatch(r"[A-Z][\w-]+", modules[channel]):
                raise malformed(modules[channel], "a module's model")
        self._modules = modules
        if absent := sorted(self.settings.ratings.keys() - modules.keys()):
            raise self._refusal(f"the settings rate channel {absent[0]}, which has no module")
        return {channel: _MODULES[name] for channel, name in modules.items() if name in _MODULES}
