"""Which tests are slow. Plain `pytest` leaves them out, and `.ci/run slow` runs them.

A test may also mark itself with `pytest.mark.slow`.
"""

from collections import Counter
from fnmatch import fnmatchcase

# A browser, the Verilated tester, or a bench that a run's own processes reach.
_FIXTURES = {"any_rig", "chromium", "compiled", "either_rig", "gateware"}
# A rig that is asked for by name is not among the test's fixtures.
_HELPERS = {"getfixturevalue", "served_bench"}
# Patterns for a test's path and name, without its parameters.
_NAMES = (
    "gateware/test_build.py::*",
    "harness/control/test_real_uboot_campaign.py::*",
    "harness/control/test_stride.py::*",
    "harness/dashboard/test_command.py::test_it_serves_*",
    "harness/results/test_closed_loop.py::*",
    "harness/service/test_real_processes.py::*",
    "harness/service/test_switching_off.py::*",
    "harness/store/test_migration.py::test_a_kill_at_any_statement_*",
    "instruments/testers/test_real_*",
    "test_manual.py::test_a_first_campaign_*",
    "test_manual.py::test_a_trip_*",
)
# Of each of these, only the first cases are in the plain run.
_SWEEPS = (
    "harness/campaign/test_one_disposition.py::*",
    "harness/cli/*::test_each_command_*",
    "harness/control/*",
    "harness/service/*",
    "instruments/*::test_a_fault_at_any_request_*",
    "instruments/test_damaged_bytes.py::*",
    "instruments/testers/test_damaged_link.py::*",
)
_QUICK_CASES = 2
# These stay in the plain run, so that it tries a little of everything.
_SAMPLES = {
    "test_a_build_says_what_to_do_next_and_keeps_an_earlier_one",
    "test_a_campaign_on_two_boards_from_plan_to_report",
    "test_a_part_that_fails_under_stress_is_timed_alike",
    "test_a_suspended_supervisor_with_a_dead_worker_is_taken_over",
    "test_bad_options_are_refused_before_any_tool_runs",
    "test_memtester_passes_on_sound_memory",
    "test_names_stay_text_and_the_page_fits_a_phone",
    "test_step_stress_recovers_the_wear_out_time",
}


def slow_among(items):
    cases = Counter()
    for item in items:
        name = item.nodeid.removeprefix("tests/").partition("[")[0]
        cases[name] += 1
        if item.originalname not in _SAMPLES and (
            not _FIXTURES.isdisjoint(item.fixturenames)
            or not _HELPERS.isdisjoint(item.function.__code__.co_names)
            or _matches(name, _NAMES)
            or (cases[name] > _QUICK_CASES and _matches(name, _SWEEPS))
        ):
            yield item


def _matches(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns)
