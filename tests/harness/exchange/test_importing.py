import gzip

import pytest

from tests.harness.campaigns import column, create, query, write_plan
from tests.harness.exchange.datalogs import Datalog

log = Datalog()
IMPORTED = "SELECT device, attempt, final, passed FROM readouts WHERE pattern = 'march'"


def everything(db):
    tables = ("imports", "devices", "runs", "bits", "parametrics", "event_log")
    return [query(db, f"SELECT * FROM {table}") for table in tables]


def test_a_second_import_adds_nothing_even_if_packed(bring, db):
    bring(log.passing("A", "B"), "--hours", 24)
    before = everything(db)
    again = bring(gzip.compress(log.passing("A", "B")), "--hours", 24).json
    assert (again["already_imported"], again["parts"]) == (True, 0)
    assert (
        "already imported from file1.stdf, at 24 h"
        in bring(log.passing("A", "B"), "--hours", 48).err
    )
    assert everything(db) == before
    assert bring(log.passing("A", "B"), "--hours", 48, "--again").json["parts"] == 2


def test_a_later_file_is_a_retest_unless_it_measured_nothing(bring, db):
    bring(log.file(log.part("A", log.verdict(1, "march", 0x80), flags=8), log.part("B")))
    assert bring(log.passing("A")).json["replaced_results"] == 2
    bring(log.file(log.part("A", log.verdict(1, "march", 0x20), flags=4)))
    assert query(db, IMPORTED) == [("A", 1, 0, 0), ("A", 2, 1, 1), ("A", 3, 0, None)]


def test_one_id_in_two_lots_is_two_devices(bring, db):
    bring(log.passing("1", lot="L1"))
    bring(log.passing("1", "2", lot="L2"))
    bring(log.passing("2", lot="L2"), "--hours", 24)
    bring(log.passing("1", lot="L1-24H"), "--hours", 24, "--lot", "L1")
    assert column(db, "SELECT device FROM exposure") == ["1", "L2/1", "L2/2"]


def test_a_campaigns_results_get_its_stress_and_replace_none_of_its_own(bring, campaign):
    before = query(campaign, "SELECT * FROM readouts")
    for hours in (0, 1):
        part = log.part("007", log.verdict(1, "march-c-"), log.value(2, hours, "leakage"))
        options = ("--temperature", 25, "--voltage", 3.3, "--test", "functional")
        assert bring(log.file(part), "--hours", hours, *options, into=campaign).json["simulated"]
    assert query(campaign, "SELECT * FROM readouts")[: len(before)] == before
    earned = column(campaign, "SELECT stress_hours FROM measurements WHERE name = 'leakage'")
    assert earned == [0, pytest.approx(1, abs=0.02)]


def test_part_ids_are_mapped_and_control_units_left_out(bring, campaign, tmp_path):
    (tmp_path / "ids.csv").write_text("Part ID;Serial\n1;007\n2;Bé1\n", encoding="utf-8")
    options = ("--hours", 1, "--serials", tmp_path / "ids.csv")
    assert (
        "not in this campaign: gold"
        in bring(log.passing("1", "2", "gold"), *options, into=campaign).err
    )
    bring(log.passing("1", "2", "gold"), *options, "--skip-unknown", into=campaign)
    assert query(campaign, IMPORTED) == [("007", 1, 1, 1), ("Bé1", 1, 1, 1)]
    assert "would both be 007" in bring(log.passing("1", "007"), *options, into=campaign).err


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (log.passing("007", minutes=60), (), "does not say which readout"),
        (log.passing("007"), ("--hours", 5), "readouts: 0, 1"),
        (log.passing("other"), ("--hours", 1, "--skip-unknown"), "not in this campaign"),
        (log.passing("007"), ("--hours", 1, "--others-passed"), "for fail lists"),
        ("device,row,column,dq\n007,1,1,1\n007,1,512,1\n", ("--hours", 1), "last column is 511"),
    ],
    ids=range(5),
)
def test_a_refusal_leaves_a_campaign_as_it_was(bring, campaign, content, options, said):
    before = everything(campaign)
    assert said in bring(content, *options, into=campaign).err
    assert everything(campaign) == before


def test_an_option_that_cannot_act_on_this_database_gets_a_note(bring, campaign):
    notes = bring(log.passing("007"), "--hours", 1, "--lot", "L", into=campaign).json["notes"]
    assert "--lot was not used" in notes[0]
    (note,) = bring(log.passing("A"), "--skip-unknown").json["notes"]
    assert "--skip-unknown was not used" in note


def test_a_readout_that_has_not_come_is_refused(bring, tmp_path):
    fresh = create(write_plan(tmp_path))
    assert "has not finished that stress" in bring(log.passing("A1"), "--hours", 1, into=fresh).err
    assert bring(log.passing("A1"), "--hours", 0, into=fresh).json["parts"] == 1


def test_a_missing_file_or_a_foreign_database_is_refused(burnin, bring, tmp_path, db):
    assert "does not exist" in burnin("import", tmp_path / "none.stdf", "--db", db).err
    db.write_text("notes", encoding="utf-8")
    assert bring(log.passing("A")).status == 2
    assert db.read_text(encoding="utf-8") == "notes"
