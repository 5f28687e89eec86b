import pytest

from tests.harness.campaigns import write_plan


def test_list_gives_names_sizes_and_lengths(burnin):
    listed = {row["name"]: row for row in burnin("pattern", "list", "--json").json["patterns"]}
    assert listed["bit-location"]["patterns"] == 32
    assert listed["walking-ones"]["patterns"] == 48
    assert listed["march-ss"]["operations_per_word"] == 22


def test_list_keeps_every_name_whole_on_a_narrow_terminal(burnin, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    names = {row["name"] for row in burnin("pattern", "list", "--json").json["patterns"]}
    assert names <= set(burnin("pattern", "list").out.split())


def test_the_shape_can_come_from_a_plan(burnin, tmp_path):
    burnin("init", "retention", tmp_path)
    show = ("pattern", "show", "ones", "--plan", tmp_path / "plan.toml", "--json")
    assert burnin(*show).json["geometry"]["width_bits"] == 8
    assert burnin(*show, "--part", "90nm").json["patterns"][0]["first_words"][0][0] == "ff"
    assert "90nm, 110nm, 130nm" in burnin(*show, "--part", "65nm").err


def test_show_prints_the_march_and_the_background(burnin):
    outcome = burnin("pattern", "show", "checkerboard", "--shape", "4x8192x512x16", "--arrows")
    assert "⇑(w0); ⇑(r0)" in outcome.out
    assert "row 1:  aaaa  5555  aaaa  5555" in outcome.out


def test_show_takes_notation(burnin):
    outcome = burnin("pattern", "show", "mine = 0x3: ⇕(w0) ⇓(r0)", "--shape", "1x1x2x8", "--json")
    assert outcome.json["patterns"] == [
        {
            "name": "mine",
            "march": "any(w0); down(r0)",
            "operations_per_word": 2,
            "first_words": [["33", "33"]],
        }
    ]


def test_grade_treats_its_arguments_as_one_set_on_the_given_map(burnin):
    result = burnin("pattern", "grade", "zeros", "ones", "--row-kinds", "tcct", "--json").json
    assert result["patterns"] == ["zeros", "ones"]
    assert result["faults"][0] == {"family": "state", "caught": 2, "variants": 2, "missed": []}
    assert result["both_values_share"] == 1
    assert result["bridges"]["coverage_factor"] == pytest.approx(2, rel=0.001)


def test_grade_takes_the_plans_map_unless_an_option_replaces_it(burnin, tmp_path):
    plan = write_plan(tmp_path, parts={"sdram": {"row_kinds": "TCCT"}})
    grade = ("pattern", "grade", "zeros", "ones", "--plan", plan, "--json")
    assert burnin(*grade).json["bridges"]["coverage_factor"] == pytest.approx(2, rel=0.001)
    assert burnin(*grade, "--row-kinds", "TC").json["bridges"]["coverage_factor"] == 1


def test_grade_says_what_escapes_and_what_it_assumed(burnin):
    out = burnin("pattern", "grade", "mats+").out
    assert "<1w0/1/->" in out
    assert "row kinds TC and row order 0, the coverage factor for bridges within a DQ is 1." in out
    assert "no bridge within a DQ is seen" in burnin("pattern", "grade", "row-stripes").out


def test_a_single_cell_has_no_bridges_or_pairs_to_grade(burnin):
    result = burnin("pattern", "grade", "mats+", "--shape", "1x1x1x1", "--json").json
    assert result["bridges"] is None
    assert result["dq_pairs_share"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "march-cc"], "Did you mean 'march-c-'"),
        (["grade", "any(w0); up(r1)"], "character 13"),
        (["list", "--shape", "big"], "like 4x8192x512x16"),
        (["list", "--shape", "4x1000x512x16"], "rows must be a power of two"),
        (["list", "--part", "a"], "Give --plan too"),
        (["list", "--plan", "absent.toml"], "absent.toml"),
        (["list", "--plan", "a.toml", "--shape", "1x1x1x1"], "not both"),
        (["grade", "zeros", "--row-order", "0,x"], "--row-order takes whole numbers"),
        (["grade", "zeros", "--row-order", "0,2"], "each row of a block once"),
        (["grade", "zeros", "--dq-dies", "0,1"], "each of the 48 DQs"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(burnin, arguments, message):
    outcome = burnin("pattern", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
