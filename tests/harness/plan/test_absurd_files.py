"""A file that no person would write gets one short message, and never echoes a secret."""

import pytest

from harness.control.notify import _request_for, load_secrets
from harness.errors import InputError
from tests.harness.campaigns import write_plan

ABSURD = {
    "brackets": ("x = " + "[" * 1000 + "]" * 1000, "nested too deeply"),
    "fewer brackets": ("x = " + "[" * 100 + "]" * 100, "nested too deeply"),
    "digits": ("x = " + "9" * 5000, "too many digits"),
    "hexadecimal digits": ("x = 0x" + "f" * 5000, "too many digits"),
    "dots": ("a." * 30_000 + "a = 1", "too many dots"),
    "dots in a header": ("[" + '"a" . ' * 10_000 + "a]", "too many dots"),
    "dots in all": ("".join(f"k{n}.{'a.' * 14}a = 1\n" for n in range(20_000)), "too many dots"),
    "a long key": ("k" * 60_000 + " = 1", "not a known key"),
    "a long value": (f"operator = [{'1, ' * 20_000}]", "operator"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_plan(burnin, tmp_path, name):
    line, cause = ABSURD[name]
    plan = write_plan(tmp_path)
    plan.write_text(f"{line}\n{plan.read_text(encoding='utf-8')}", encoding="utf-8")
    refused = burnin("check", plan)
    assert (refused.status, cause in refused.err, len(refused.err) < 500) == (2, True, True)


def test_too_many_readouts_are_counted_and_not_echoed(burnin, tmp_path):
    refused = burnin("check", write_plan(tmp_path, schedule={"readout_hours": list(range(1001))}))
    assert (refused.status, "1001" in refused.err, len(refused.err) < 500) == (2, True, True)


@pytest.mark.parametrize(
    "line",
    [
        'heartbeat_url = "https://user:[SECRET]@host/ping"',
        'heartbeat_url = "https://user:SECRET/x@host/ping"',
        'notify_urls = ["mailtos://user:[SECRET]@[host"]',
        'heartbeat_url = ["SECRET"]',
    ],
)
def test_a_malformed_secret_is_not_repeated(tmp_path, line):
    (path := tmp_path / "secrets.toml").write_text(line, encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_secrets(path)
    assert "SECRET" not in str(refusal.value)


def test_a_heartbeat_sends_its_password_as_a_header():
    request = _request_for("https://user:%5Bpw%5D@localhost:8/ping")
    assert request.full_url == "https://localhost:8/ping"
    assert request.get_header("Authorization") == "Basic dXNlcjpbcHdd"
