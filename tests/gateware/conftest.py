import os
from contextlib import ExitStack
from functools import cache

import pytest

from instruments.gateware.settings import Chip, Configuration
from tests.gateware.needs import need_verilator
from tests.gateware.rig import VerilatedRig

# Two designs that differ in all that a user can set. Each costs a compilation.
NARROW = Configuration(Chip(banks=4, rows=16, columns=256, width_bits=16), 3, 50_000_000, "SIM-A")
WIDE = Configuration(
    Chip(banks=2, rows=4, columns=2048, width_bits=48, dies=3, t_ras_ns=60, t_rfc_ns=110),
    1,
    125_000_000,
    "SIM-B",
)


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    need_verilator()
    from instruments.gateware.verilator import compile_tester

    folder = tmp_path_factory.getbasetemp()
    # Workers share the folder above their own, and take turns at compiling into it.
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    return cache(lambda configuration: compile_tester(configuration, folder / "verilated"))


@pytest.fixture
def start(compiled):
    """Return a function that starts a design, with new chips in its sockets."""
    from instruments.gateware.verilator import VerilatedTester

    with ExitStack() as cleanup:
        yield lambda configuration: VerilatedRig(
            cleanup.enter_context(VerilatedTester(compiled(configuration))), cleanup
        )


@pytest.fixture
def rig(start):
    return start(NARROW)


@pytest.fixture
def wide_rig(start):
    return start(WIDE)


@pytest.fixture(params=["rig", "wide_rig"])
def either_rig(request):
    return request.getfixturevalue(request.param)
