"""The simulated bench in this process, in virtual time."""

import json
import sqlite3
from collections.abc import Sequence
from functools import partial
from typing import Self

from harness.plan.model import Device, Plan
from harness.run.environment import Environment
from harness.simulation.building import ate_program, build_bench
from harness.station.model import Listed, Station
from harness.store.campaign import Campaign
from instruments.clock import VirtualClock
from instruments.links.base import Link, LinkStyle
from instruments.links.factory import NoLink, make_in_process_link
from instruments.roles import Chamber, Instrument, Supply

_OPERATOR_S = 300.0


class DryRun(Environment):
    def __init__(
        self, plan: Plan, station: Station, seed: int, snapshot: str | None = None
    ) -> None:
        super().__init__()
        saved = json.loads(snapshot) if snapshot else None
        self._clock = (
            VirtualClock(saved["time_s"], saved["origin_utc_s"]) if saved else VirtualClock()
        )
        self.clock = self._clock
        self.longest_sleep_s = 3600.0
        self.bench_snapshot = self._snapshot
        self.bench, self.station = build_bench(plan, station, self.clock, seed)
        self._ate = ate_program(self.bench, plan)
        if saved:
            self.bench.restore(saved)

    @classmethod
    def restored(cls, db: sqlite3.Connection, campaign: Campaign) -> Self:
        """Return a dry run's world as it was at the last commit."""
        assert campaign.dry_run_seed is not None
        saved = db.execute("SELECT json FROM bench_snapshot").fetchone()
        return cls(campaign.plan, campaign.station, campaign.dry_run_seed, saved and saved[0])

    def link_for(self, listed: Listed, style: LinkStyle) -> Link:
        if style.protocol == "none":
            return NoLink()
        return make_in_process_link(self.bench.wires[listed.name], self.clock, style)

    def driver_built(self, listed: Listed, driver: Instrument) -> None:
        """The simulated person does exactly what they attest."""
        if driver.attested and isinstance(driver, Chamber):
            self.bench.hands[listed.name] = partial(self._work_oven, listed.name, driver)
        elif driver.attested and isinstance(driver, Supply):
            self.bench.hands[listed.name] = partial(self._work_supply, listed.name, driver)

    def stand_in_answer(self, takes_out: Sequence[Device]) -> tuple[str, float]:
        for device in takes_out:
            board = self.bench.boards[device.board]
            board.parts.pop(device.site, None)
            board.load_changed()
        return "yes", _OPERATOR_S

    def stand_in_datalog(self, temperature_c: float) -> bytes:
        self.bench.sync()
        return self._ate.datalog(temperature_c)

    def _snapshot(self) -> str:
        return json.dumps({**self.bench.snapshot(), "origin_utc_s": self._clock.origin_utc_s})

    def _work_oven(self, name: str, driver: Chamber) -> None:
        oven, reading = self.bench.ovens[name], driver.read()
        if reading.running and (oven.setpoint_c, oven.running) != (reading.setpoint_c, True):
            # The person answers only once the oven has settled.
            oven.air_c = reading.setpoint_c
        oven.setpoint_c, oven.running = reading.setpoint_c, reading.running

    def _work_supply(self, name: str, driver: Supply) -> None:
        for channel, output in self.bench.supplies[name].items():
            (reading,) = driver.read([channel])
            attested = (reading.on, reading.set_voltage_v, reading.current_limit_a)
            if (output.on, output.set_voltage_v, output.current_limit_a) != attested:
                output.on, output.set_voltage_v, output.current_limit_a = attested
                output.settle()
