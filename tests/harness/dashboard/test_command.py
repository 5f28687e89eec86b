import socket
from urllib.parse import urlsplit

import psutil
import pytest

from harness.dashboard.server import url_of
from tests.harness.dashboard.support import serving


def test_it_listens_on_loopback_alone(db):
    with serving(db) as served:
        port = urlsplit(served["url"]).port
        addresses = [
            connection.laddr.ip
            for child in psutil.Process().children(recursive=True)
            if str(db) in child.cmdline()
            for connection in child.net_connections()
            if connection.laddr.port == port
        ]
    assert addresses == ["127.0.0.1"]
    assert served["link"] == f"http://127.0.0.1:{port}/#token={served['token']}"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.db"], "absent.db does not exist"),
        (["notes.txt"], "notes.txt cannot be opened as a campaign"),
        (["campaign.db", "--host", "not an address"], "is not an IP address"),
        (["campaign.db", "--token-file", "absent/token"], "cannot hold the token"),
    ],
)
def test_bad_input_names_its_cause(burnin, db, monkeypatch, arguments, cause):
    monkeypatch.chdir(db.parent)
    db.with_name("notes.txt").write_text("Not a database. " * 20, encoding="utf-8")
    outcome = burnin("serve", *arguments)
    assert outcome.status == 2 and cause in outcome.err


def test_a_port_in_use_has_a_cure(burnin, db):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = burnin("serve", db, "--port", taken.getsockname()[1])
    assert outcome.status == 2 and "another --port" in outcome.err


def test_the_link_is_one_that_a_browser_can_open():
    assert url_of("::1", 80) == "http://[::1]:80/"
    assert url_of("0.0.0.0", 80) == f"http://{socket.gethostname()}:80/"
