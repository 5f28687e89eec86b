import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.errors import InputError
from harness.store.bits import FIELD_LIMITS, insert_run, pack
from harness.store.database import connect, creating, insert
from patterns.failures import FAILING_BIT
from tests.harness.campaigns import create, dry_run, query, write_plan

RUN = {"test": "t", "kind": "functional", "pattern": "p", "status": "measured", "utc_s": 0}
FIELDS = ("bank", "row", "column", "dq", "expected", "element")
PROMISED = {
    "readouts": "device readout_hours temperature_c voltage_v pattern pause_s attempt "
    "failing_bits located_bits",
    "bit_failures": "device readout_hours temperature_c pattern bank row_addr col_addr dq expected",
    "exposure": "device lot stress_hours",
    "telemetry": "simulated",
    "measurements": "simulated",
    "events": "simulated",
}


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return create(write_plan(tmp_path_factory.mktemp("store")))


def as_bits(rows):
    bits = np.zeros(len(rows), FAILING_BIT)
    for index, name in enumerate(FIELDS):
        bits[name] = [row[index] for row in rows]
    return bits


a_bit = st.tuples(*(st.integers(0, 1 if f == "expected" else FIELD_LIMITS[f] - 1) for f in FIELDS))


@given(st.lists(st.lists(a_bit, max_size=5), max_size=4))
def test_plain_sql_gives_back_each_runs_own_bits(campaign, runs):
    with closing(connect(campaign, write=True)) as db:
        db.execute("BEGIN")
        ids = [insert_run(db, RUN | {"device_id": 1}, pack(as_bits(bits))) for bits in runs]
        found = db.execute(
            "SELECT run_id, bank, row_addr, col_addr, dq, expected, element FROM bit_failures"
        )
        expected = [(id_, *bit) for id_, bits in zip(ids, runs, strict=True) for bit in bits]
        assert sorted(map(tuple, found)) == sorted(expected)


@pytest.mark.parametrize("count", [99, 100, 101, 1234])
def test_long_runs_keep_every_bit_in_order(campaign, count):
    with closing(connect(campaign, write=True)) as db:
        db.execute("BEGIN")
        bits = as_bits([(0, row, 0, 0, 0, 0) for row in range(count)])
        insert_run(db, RUN | {"device_id": 1}, pack(bits))
        assert [row for (row,) in db.execute("SELECT row_addr FROM bit_failures")] == [
            *range(count)
        ]


@pytest.mark.parametrize("row", [-1, FIELD_LIMITS["row"]])
def test_an_address_that_does_not_fit_is_refused(row):
    with pytest.raises(ValueError, match="row"):
        pack(as_bits([(0, row, 0, 0, 0, 0)]))


@pytest.mark.parametrize("view", PROMISED)
def test_the_views_work_in_a_plain_sqlite_client(campaign, view):
    with closing(sqlite3.connect(campaign)) as db:
        columns = [name for name, *_ in db.execute(f"SELECT * FROM {view}").description]
    assert set(PROMISED[view].split()) <= set(columns)


def test_the_file_is_durable(campaign):
    assert query(campaign, "SELECT * FROM pragma_journal_mode, pragma_synchronous") == [("wal", 2)]


def test_an_existing_file_is_never_overwritten(burnin, tmp_path):
    db = tmp_path / "campaign.db"
    db.write_bytes(b"six weeks of results")
    for arguments in (
        ("run", write_plan(tmp_path), "--db", db, "--dry-run"),
        ("demo", "--out", tmp_path),
    ):
        refused = burnin(*arguments)
        assert (refused.status, "never overwritten" in refused.err) == (2, True)
    assert db.read_bytes() == b"six weeks of results"


def test_a_failed_creation_leaves_nothing(tmp_path):
    with pytest.raises(sqlite3.IntegrityError), creating(tmp_path / "new.db") as db:
        insert(db, "devices", {"serial": None})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "does not exist"),
        (b"", "not a campaign database"),
        (b"text" * 99, "cannot be opened"),
    ],
)
def test_what_is_not_a_campaign_is_refused_and_left_alone(burnin, tmp_path, content, said):
    path = tmp_path / "other.db"
    if content is not None:
        path.write_bytes(content)
    refused = burnin("status", path)
    assert (refused.status, said in refused.err) == (2, True)
    assert (path.read_bytes() if path.exists() else None) == content


def test_a_newer_database_is_refused(tmp_path):
    path = create(write_plan(tmp_path))
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer"):
        connect(path)


@pytest.mark.parametrize("file_system", ["nfs4", "cifs", "fuse.sshfs"])
def test_a_network_share_is_refused(tmp_path, monkeypatch, file_system):
    share = SimpleNamespace(mountpoint=str(tmp_path.resolve()), fstype=file_system, opts="rw")
    mounts = [*psutil.disk_partitions(all=True), share]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.raises(InputError, match="network share"):
        create(write_plan(tmp_path))


def test_a_backup_holds_what_was_committed_and_needs_no_log(burnin, tmp_path):
    path = dry_run(write_plan(tmp_path, schedule={"readout_hours": [0]})).db
    copy = tmp_path / "copy.db"
    with closing(connect(path, write=True)) as writer:
        writer.execute("UPDATE devices SET lot = 'committed'")
        writer.execute("BEGIN IMMEDIATE")
        writer.execute("UPDATE devices SET lot = 'half done'")
        assert burnin("backup", path, "--out", copy).status == 0
    assert query(copy, "SELECT DISTINCT lot FROM readouts") == [("committed",)]
    assert [found.name for found in tmp_path.glob("copy*")] == ["copy.db"]
    assert burnin("backup", path, "--out", copy).status == 2


def test_a_backup_of_a_running_campaign_is_no_cause_for_alarm(burnin, tmp_path):
    path, copy = create(write_plan(tmp_path)), tmp_path / "copy.db"
    assert burnin("backup", path, "--out", copy, "--json").json == {"copy": str(copy)}
    assert burnin("resume", copy, "--if-interrupted", "--json").json["state"] == "backup"


def test_a_standing_alarm_fails_the_boot_command(burnin, tmp_path):
    ran = dry_run(write_plan(tmp_path), faults=["link-drop@0.1,supply1,600"])
    outcome = burnin("resume", ran.db, "--if-interrupted")
    assert (outcome.status, "OFF NOT CONFIRMED" in outcome.err) == (1, True)


@pytest.mark.parametrize("option", ["--truth", "--station-out"])
def test_sim_replaces_only_its_own_files(burnin, tmp_path, option, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    plan = write_plan(tmp_path)
    before = plan.read_bytes()
    for taken in (plan, tmp_path):
        refused = burnin("sim", plan, "--station-out", tmp_path / "served.toml", option, taken)
        assert refused.status == 2
    assert plan.read_bytes() == before


def test_a_discount_needs_a_known_device_and_a_reason_and_is_a_deviation(burnin, tmp_path):
    path = create(write_plan(tmp_path))
    assert burnin("discount", path, "Z9", "--reason", "dropped").status == 2
    assert burnin("discount", path, "A1", "--reason", " ").status == 2
    assert burnin("discount", path, "A1", "--reason", "it's ESD; --").status == 0
    reasons = "SELECT device, discounted_reason FROM exposure WHERE discounted_reason NOT NULL"
    assert query(path, reasons) == [("A1", "it's ESD; --")]
    assert query(path, "SELECT severity, subject FROM events") == [("deviation", "A1")]
