"""The driver on the Verilated gateware, through pyserial and a pseudo-terminal."""

from instruments.clock import RealClock
from instruments.contracts.tester import RETENTION_S
from instruments.links.factory import make_link
from instruments.testers.fpga import FpgaTester
from tests.instruments.testers.rig import fpga_driver


class VerilatedRig:
    """A TesterRig. Whatever it does not define is the VerilatedTester's."""

    def __init__(self, process, cleanup):
        self.clock = RealClock()
        self._process, self._cleanup = process, cleanup

    def __getattr__(self, name):
        return getattr(self._process, name)

    def new_driver(self):
        link = make_link(self.device, FpgaTester.link_style)
        self._cleanup.callback(link.close)
        return fpga_driver(link, self.csr_text, self.clock)

    def weaken(self, site):
        self.weaken_bit(site, 600, 4, decays_to=0, after_s=RETENTION_S)

    def violations(self):
        """Return the rules of SDRAM that the tester has broken since this was last asked."""
        sites = range(1, self.sites + 1)
        return {rule for site in sites for rule in self.observe(site)["violations"]}
