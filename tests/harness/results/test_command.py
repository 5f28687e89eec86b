"""`burnin analyze`, on campaigns and on imported results."""

import ast
import shutil
from pathlib import Path

import pytest
from pytest import approx

import harness
from harness.plan.analysis import AnalysisSettings
from tests import manual
from tests.harness.campaigns import dry_run, tampering, write_plan
from tests.harness.results.staging import PERFECT, results_of


def import_list(burnin, db, rows, *options):
    source = db.with_name("fails.csv")
    source.write_text(
        "dq,device,row,column" + "".join(f"\n0,{row}" for row in rows), encoding="utf-8"
    )
    assert burnin("import", source, "--db", db, *options, "--json").json["parts"]


def test_json_has_the_agreed_keys_and_takes_overrides(burnin, staged):
    planned = burnin("analyze", staged.path, "--json").json
    assert planned["simulated"] is True
    assert {"fit_rate", "error_rate", "retention"} <= planned.keys()
    options = ("--use-temp", 85, "--set", "pda_percent=5", "--set", "degradation_model = best")
    changed = burnin("analyze", staged.path, *options, "--json").json
    assert changed["fit_rate"]["fit"] > 5 * planned["fit_rate"]["fit"]
    assert changed["overridden"] == ["use_temperature_c", "pda_percent", "degradation_model"]
    assert changed["verdict"]["headline"] == "Both lots accepted"


def test_the_terminal_leads_with_the_verdict_and_keeps_names_as_text(burnin, staged):
    staged.fail("A1", 2).sql("UPDATE devices SET lot = ? WHERE lot = 'L1'", "[red]\x1b[2J")
    lines = burnin("analyze", staged.path).out.splitlines()
    assert lines[0].startswith("SIMULATED")
    assert lines[2] == "1 of 5 devices failed under stress."
    assert any(line.startswith("[red]") for line in lines)
    assert all(line.isprintable() for line in lines)
    assert "Retention: No retention sweep has been measured." in lines


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "use_temprature_c=5"], "Did you mean use_temperature_c?"),
        (["--set", "coverage_factor"], "write a key and a value"),
        (["--set", "coverage_factor=1,5"], "coverage_factor"),
        (["--confidence", "0.6"], "greater than or equal to 50"),
        (["--ea", "nan"], "finite"),
        (["--ea", "0.5", "--set", "activation_energy_ev=0.6"], "given twice"),
        (["--stress-temp", "150"], "measured its own stress"),
        (["absent.db"], "does not exist"),
    ],
)
def test_bad_input_is_refused_with_its_cause(burnin, staged, options, message):
    outcome = burnin("analyze", staged.path, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_backup_is_not_counted_beside_its_campaign(burnin, staged, tmp_path):
    shutil.copy(staged.path, tmp_path / "copy.db")
    assert "counted twice" in burnin("analyze", staged.path, tmp_path / "copy.db").err


def test_a_damaged_database_is_named(burnin, staged):
    content = staged.path.read_bytes()
    staged.path.write_bytes(content[:40_000] + bytes(len(content) - 40_000))
    outcome = burnin("analyze", staged.path)
    assert outcome.status == 2
    assert "staged.db cannot be" in outcome.err


def test_an_import_with_no_hours_has_signatures_and_no_rates(burnin, tmp_path):
    db = tmp_path / "ate.db"
    import_list(burnin, db, ["007,0,5", "007,1,5", "008,77,3"])
    results = burnin("analyze", db, "--json").json
    assert results["simulated"] is False
    assert results["signatures"]["parts"][0]["bits_by_mode"]["bit-to-bit"] == 2
    assert results["verdict"]["headline"] == "2 of 2 devices failed"
    assert not results["fit_rate"]["available"]
    assert not results["error_rate"]["available"]
    assert burnin("report", db, "--out", tmp_path / "ate.html").status == 0
    assert "SIMULATED" not in (tmp_path / "ate.html").read_text(encoding="utf-8")


def test_imports_at_several_hours_need_only_the_stress_temperature(burnin, tmp_path):
    db = tmp_path / "ate.db"
    for hours, bits in ((0, 1), (100, 21), (200, 41)):
        rows = [f"007,{100 * bit},{bit}" for bit in range(bits)] + ["008,5,5"]
        import_list(burnin, db, rows, "--hours", hours)
    unknown = burnin("analyze", db, "--set", "failed_when_bits=30", "--json").json
    assert "--stress-temp" in unknown["fit_rate"]["reason"]
    assert "--stress-temp" in unknown["error_rate"]["reason"]
    options = ("--stress-temp", 105, "--set", "failed_when_bits=30")
    results = burnin("analyze", db, *options, "--json").json
    rate = results["fit_rate"]
    assert (rate["failures"], rate["device_hours"], rate["attested_hours"]) == (1, 400, 400)
    assert results["error_rate"]["slope_per_hour"] == approx(0.2)
    assert results["error_rate"]["rate_per_bit_hour"] is None
    assert burnin("report", db, *options, "--out", tmp_path / "ate.html").status == 0


def test_an_export_imported_again_gives_the_same_hours_and_failures(burnin, staged, tmp_path):
    staged.locate("A1", 2, [(5, 5)])
    assert (
        burnin("export", staged.path, "--format", "stdf", "--out", tmp_path / "out.stdf").status
        == 0
    )
    for file in sorted(tmp_path.rglob("*.stdf")):
        if file.is_file():
            assert burnin("import", file, "--db", tmp_path / "again.db").status == 0
    again, original = results_of(tmp_path / "again.db"), staged.results()
    assert again["simulated"] is True
    for key in ("failures", "device_hours"):
        assert again["fit_rate"][key] == approx(original["fit_rate"][key])


def test_a_readout_still_owed_by_the_ate_is_no_pass(tmp_path):
    tests = [{"kind": "functional", "patterns": ["zeros"]}, {"kind": "ate", "at_hours": [0.1]}]
    schedule = {"readout_hours": [0, 0.1], "ramp_c_per_min": 20}
    ran = dry_run(write_plan(tmp_path, tests=tests, schedule=schedule, simulation=PERFECT))
    with tampering(ran.db) as db:
        db.execute("DELETE FROM runs WHERE import_id")
        db.execute("DELETE FROM parametrics WHERE import_id")
    assert {fate["result"] for fate in results_of(ran.db)["devices"]} == {"undecided"}


def test_neither_package_imports_the_simulators():
    root = Path(harness.__file__).parent
    for file in (*root.glob("results/*.py"), *root.glob("report/*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert " instruments" not in ast.unparse(node), file
                assert "simulation" not in ast.unparse(node), file


def test_the_manual_lists_every_setting():
    page = manual.page("report.md")
    assert [key for key in AnalysisSettings.model_fields if f"| `{key}` |" not in page] == []
