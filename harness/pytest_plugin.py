"""Fixtures for tests that use a simulated or a real station. Pytest loads this by itself."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from harness.bench import Bench


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("sdram-burnin")
    group.addoption("--burnin-plan", type=Path, help="the parts, devices and limits to test with")
    group.addoption("--burnin-station", type=Path, help="real instruments for burnin_bench")


@pytest.fixture
def burnin_plan(pytestconfig: pytest.Config, tmp_path: Path) -> Path:
    """The plan that the benches use: --burnin-plan, or else the quick template."""
    if plan := pytestconfig.getoption("--burnin-plan"):
        return Path(pytestconfig.invocation_params.dir, plan)
    if pytestconfig.getoption("--burnin-station"):
        pytest.exit("--burnin-station needs --burnin-plan, which gives the real parts' limits.", 4)
    from harness.templates import write_template

    return write_template("quick", tmp_path / "burnin")[0]


@pytest.fixture
def burnin_bench(
    pytestconfig: pytest.Config, burnin_plan: Path, tmp_path: Path
) -> Iterator["Bench"]:
    """The station of --burnin-station, or else the simulated bench. It is left cool and off."""
    from harness.bench import BenchError, open_bench

    given = pytestconfig.getoption("--burnin-station")
    station = given and Path(pytestconfig.invocation_params.dir, given)
    try:
        with open_bench(burnin_plan, tmp_path / "bench.db", station) as bench:
            yield bench
    except BenchError as error:
        if station:
            pytest.exit(f"No further test may use the bench. {error}", 1)
        raise


@pytest.fixture
def burnin_simulated_bench(burnin_plan: Path, tmp_path: Path) -> Iterator["Bench"]:
    """The simulated bench in virtual time, even when a station is named."""
    from harness.bench import open_bench

    with open_bench(burnin_plan, tmp_path / "simulated-bench.db") as bench:
        yield bench
