import json
import time
from contextlib import closing, contextmanager

from harness.dashboard.access import Access
from harness.dashboard.app import create_app
from harness.dashboard.lab import Lab
from harness.locks import database_claim, holding
from harness.store.database import connect
from tests.harness.campaigns import burnin_process, wait_until

TOKEN = "a-token-for-the-tests"
WITH_TOKEN = {"Authorization": f"Bearer {TOKEN}"}
MARKUP = "<script>alert(1)</script>"
SERIAL = "<img src=x onerror=alert(1)>/../&#?'"
HOSTILE_DEVICES = f"""serial,lot,board,site
{SERIAL},{MARKUP},<b>A,1
A2,=1+1,<b>A,3
B1,L2,B,1
B2,L2,B,2
"""


class Client:
    """The application without a socket."""

    def __init__(self, *places, **access):
        self.lab = Lab(places)
        self.http = create_app(self.lab, Access(TOKEN, **access)).test_client()

    def url(self, panel=""):
        (campaign,) = self.lab.paths()
        return f"/api/campaigns/{campaign}{panel}"

    def get(self, panel="", **query):
        response = self.http.get(self.url(panel), query_string=query)
        assert response.status_code == 200, response.text
        return response.json

    def post(self, panel, **body):
        return self.http.post(self.url(panel), json=body, headers=WITH_TOKEN)


def edit(path, statement, *values):
    with closing(connect(path, write=True)) as db:
        db.execute(statement, values)


@contextmanager
def seeming_live(path, state="running", silent_s=0):
    """Make a finished dry run look like a served one with its last interval still to do."""
    edit(
        path,
        "UPDATE campaign SET state = ?, dry_run_seed = NULL, energised = 1, updated_utc_s = ?",
        *(state, time.time() - silent_s),
    )
    edit(path, "UPDATE steps SET done_elapsed_s = NULL WHERE readout_hours = 2")
    with holding(database_claim(path), "worker"):
        yield


@contextmanager
def serving(*arguments, port=0):
    """Run `burnin serve`, and yield what it prints."""
    with burnin_process("serve", *arguments, "--port", port, "--json") as process:
        printed = ""
        while not printed.endswith("}\n"):
            line = process.stdout.readline()
            assert line, process.stderr.read()
            printed += line
        yield json.loads(printed)


class Page:
    """The page redraws itself at any moment, so no element is held from one call to the next."""

    def __init__(self, browser):
        self.browser = browser

    def open(self, url):
        self.browser.get(url)

    def script(self, source, *arguments):
        return self.browser.execute_script(source, *arguments)

    def texts(self, selector):
        """Of the elements that can be seen."""
        return self.script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter(e => e.checkVisibility()).map(e => e.textContent)",
            selector,
        )

    def wait_for(self, selector, text=""):
        wait_until(lambda: any(text in found for found in self.texts(selector)), 60)

    def click(self, selector):
        from selenium.common import StaleElementReferenceException

        self.wait_for(f"{selector}:enabled" if not selector.startswith("a") else selector)
        try:
            self.browser.find_element("css selector", selector).click()
        except StaleElementReferenceException:
            self.click(selector)

    def type(self, selector, text):
        self.wait_for(selector)
        self.browser.find_element("css selector", selector).send_keys(text)

    def resize(self, width):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]
