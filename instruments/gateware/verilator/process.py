"""A running Verilated tester, and the means to plant faults in its chips and watch them."""

import json
import subprocess
from pathlib import Path
from typing import Any, Self

from instruments.gateware.verilator.compiler import PROGRAM
from instruments.sim.testers.wiring import Wiring
from instruments.testers.csr import CsrMap
from instruments.testers.registers import Design


class VerilatedTester:
    """Design time never runs faster than real time, and stands still while the tester is idle."""

    def __init__(self, folder: Path) -> None:
        """Start the program in a folder that `compile_tester` returned."""
        self.csr_text = (folder / "csr.csv").read_text(encoding="utf-8")
        design = Design.from_csr(CsrMap.parse(self.csr_text))
        self.geometry, self.sites = design.geometry, design.sites
        # The program ends with its input, so it cannot outlive this process.
        self._process = subprocess.Popen(
            [folder / PROGRAM],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
        )
        self.device: str = self._ask("device")
        """The serial port to open."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def stick_bit(self, site: int, address: int, dq: int, value: int) -> None:
        self._ask("stick", site, address, dq, value)

    def weaken_bit(self, site: int, address: int, dq: int, decays_to: int, after_s: float) -> None:
        """Have a cell lose its data when its row is left alone for longer than this."""
        self._ask("weaken", site, address, dq, decays_to, round(after_s * 1e9))

    def miswire(self, site: int, wiring: Wiring) -> None:
        self._ask(
            "miswire", site, wiring.dq_stuck_low, wiring.dq_stuck_high, wiring.address_stuck_low
        )

    def open_data_lines(self, site: int, dq_mask: int) -> None:
        """An open line keeps the level that the tester last drove."""
        self._ask("open", site, dq_mask)

    def short_address_pins(self, site: int, pin_mask: int) -> None:
        """These pins all read low unless all are driven high."""
        self._ask("short", site, pin_mask)

    def empty_socket(self, site: int) -> None:
        self._ask("empty", site)

    def power_cycle_parts(self) -> None:
        self._ask("power_cycle_parts")

    def restart(self) -> None:
        """Return the FPGA to its state just after configuration."""
        self._ask("restart")

    def observe(self, site: int) -> dict[str, Any]:
        """Return what a chip has seen since it was last asked. chip.h names the keys."""
        seen: dict[str, Any] = self._ask("observe", site)
        return seen

    def pins_are_low(self) -> bool:
        return bool(self._ask("pins_are_low"))

    def _ask(self, *words: object) -> Any:
        assert self._process.stdin and self._process.stdout
        print(*words, file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise RuntimeError(f"the Verilated tester ended when asked: {words}")
        return json.loads(answer)
