import pytest

from instruments.contracts.tester import TesterContract
from patterns.geometry import Geometry
from tests.instruments.testers.rig import SMALL, SimulatedRig


class TestSimulatedTester(TesterContract):
    @pytest.fixture(params=[SMALL, Geometry(4, 32, 2048, 48, dies=6)], ids=["x16", "x48"])
    def rig(self, request):
        return SimulatedRig(request.param)
