"""Files of each released format, which every later version must open whole."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from harness.plan.loading import load_plan
from harness.process.launch import station_to_simulate
from harness.store.database import SCHEMA_VERSION
from tests.harness.campaigns import carry_on, query

FORMATS = sorted((Path(__file__).parent / "fixtures").glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    """A simulated campaign that was stopped in its second hour of stress, with its files."""
    return shutil.copytree(request.param, tmp_path / "copy")


def digest(rows):
    rounded = ([round(x, 9) if isinstance(x, float) else x for x in row] for row in rows)
    return hashlib.sha256(json.dumps(sorted(map(json.dumps, rounded))).encode()).hexdigest()


def test_there_is_a_fixture_of_this_schema():
    assert f"format-{SCHEMA_VERSION}" in [folder.name for folder in FORMATS]


def test_every_view_gives_the_rows_that_it_gave_then(folder):
    for view, then in json.loads((folder / "views.json").read_text(encoding="utf-8")).items():
        rows = query(folder / "campaign.db", f"SELECT {then['columns']} FROM {view}")
        assert (len(rows), digest(rows)) == (then["rows"], then["sha256"]), view


def test_the_campaign_resumes_and_is_analysed(burnin, folder):
    ran = carry_on(folder / "campaign.db")
    assert (ran.ending.state, ran.hours) == ("finished", {"A": pytest.approx(2)})
    assert burnin("analyze", ran.db, "--json").json["fit_rate"]["fit"] > 0


def test_the_plan_and_the_station_open(folder):
    plan = load_plan(folder / "plan.toml")
    assert len(plan.devices) == 4
    assert station_to_simulate(plan, folder / "station.toml").boards["A"].rails[0].channel == 1
