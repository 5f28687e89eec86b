"""Time the dashboard in headless Chromium, on a 1008-hour campaign polled every 10 s.

python benchmarks/dashboard_load.py [FOLDER]

The campaign is a dry run of the aging template with the door open for two minutes, and takes some
minutes to make. It is kept in FOLDER, if one is given, for the next time. Each load has a new
server process and no cache, and ends once every panel is painted.
"""

import json
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import psutil
from selenium import webdriver

from harness.templates import write_template

BURNIN = [sys.executable, "-c", "from harness.cli.main import main; main()"]
LOADS = 7
DOOR_HOURS = 260
WATCH_FOR_PANELS = """
    window.painted = new Promise((done) => {
        const panels = ["#current_a .trace", ".site", "#bit-table td", "#events li", "#earned"];
        new MutationObserver(() => {
            if (panels.every((panel) => document.querySelector(panel)))
                requestAnimationFrame(() => setTimeout(() => done(performance.now())));
        }).observe(document, { childList: true, subtree: true });
    });
"""


def campaign_in(folder: Path) -> Path:
    path, plan = folder / "campaign.db", folder / "plan.toml"
    if not path.exists():
        write_template("aging", folder)
        text = plan.read_text(encoding="utf-8")
        assert "poll_s = 60" in text
        plan.write_text(text.replace("poll_s = 60", "poll_s = 10"), encoding="utf-8")
        options = ["--db", str(path), "--dry-run", "--fault", f"door-open@{DOOR_HOURS}"]
        subprocess.run([*BURNIN, "run", str(plan), *options], check=True, capture_output=True)
    return path


@contextmanager
def served(path: Path) -> Iterator[str]:
    command = [*BURNIN, "serve", str(path), "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            printed = "".join(takewhile(lambda line: line != "}\n", server.stdout))
            yield json.loads(printed + "}")["url"]
        finally:
            server.terminate()


def cpu_ms_by_process() -> dict[int, float]:
    used = {}
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            used[child.pid] = 1000 * sum(child.cpu_times()[:2])
    return used


def load_times_ms(path: Path) -> Iterator[tuple[float, float]]:
    """Yield the time to paint, and the CPU time of server and browser, for a host that is busy."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or sys.exit("Install chromium.")
    driver = shutil.which("chromedriver") or sys.exit("Install chromedriver.")
    for argument in ("headless=new", "no-sandbox", "disable-background-networking"):
        options.add_argument(f"--{argument}")
    options.add_argument("--window-size=1360,900")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        watch = {"source": WATCH_FOR_PANELS}
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", watch)
        for _ in range(LOADS):
            with served(path) as url:
                before = cpu_ms_by_process()
                browser.get(url)
                painted_ms = browser.execute_async_script("painted.then(arguments[0])")
                after = cpu_ms_by_process()
                yield painted_ms, sum(ms - before.get(pid, 0) for pid, ms in after.items())
                browser.get("about:blank")


def fetch(url: str) -> Any:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return json.load(response)


def check_extremes(path: Path) -> None:
    """Compare the whole-run chart with the raw readings, overall and around the open door."""
    with served(path) as url, closing(sqlite3.connect(path)) as db:
        campaign = fetch(f"{url}api/lab")["only_campaign"]
        traces = fetch(f"{url}api/campaigns/{campaign}/charts")["traces"]
        polls, readings = db.execute("SELECT max(poll_id), count(*) FROM readings").fetchone()
        print(f"{polls:,} polls, {readings:,} readings, {path.stat().st_size / 1e6:.0f} MB")
        for trace in traces:
            for start, end in ((0, 1e9), (DOOR_HOURS - 10, DOOR_HOURS + 10)):
                low, high = db.execute(
                    f"SELECT min({trace['quantity']}), max({trace['quantity']}) FROM telemetry "
                    "WHERE source = ? AND elapsed_hours BETWEEN ? AND ?",
                    (trace["source"], start, end),
                ).fetchone()
                points = zip(trace["hours"], trace["low"], trace["high"], strict=True)
                drawn = [v for at, *pair in points if start <= at <= end for v in pair]
                assert min(drawn) <= low + 1e-3 and max(drawn) >= high - 1e-3, trace["source"]
            if trace["kind"] == "chamber":
                print(f"The open door: {low:.3f} °C read, and {min(drawn):.3f} °C charted")
    print(f"All {len(traces)} traces reach the extremes of their readings")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = campaign_in(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
        times_ms, cpu_ms = zip(*load_times_ms(path), strict=True)
        print(
            f"Loaded in a median {statistics.median(times_ms):.0f} ms "
            f"({min(times_ms):.0f} to {max(times_ms):.0f} ms over {LOADS} loads), using "
            f"{statistics.median(cpu_ms):.0f} ms of CPU, at a load of {psutil.getloadavg()[0]:.1f}"
        )
        check_extremes(path)


if __name__ == "__main__":
    main()
