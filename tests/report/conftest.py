"""Real browsers, for the tests that open a report."""

import shutil

import pytest

from tests.support.browsers import Chromium, Firefox, running_firefox
from tests.support.reference_pulse import two_conditions
from tests.support.reports import DESCRIPTIONS, named_study, screen_study, with_columns, with_sites
from tppquant.report.run_page import run_report

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-pings"]


# Playwright keeps an event loop running, which must not outlive these tests and get in the way of others.
@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="no browser tests: Playwright is not installed")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no browser tests: there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(offline=True, viewport={"width": 1366, "height": 800})


@pytest.fixture
def open_report(tab, tmp_path):
    """Opens HTML from disk. The test then fails if the page logged anything, asked for anything or drew a NaN."""
    path, trouble = tmp_path / "report.html", []
    listeners = {
        "console": lambda message: trouble.append(message.text),
        "pageerror": lambda error: trouble.append(error.stack),
        "request": lambda request: request.url == path.as_uri() or trouble.append(f"request for {request.url}"),
    }

    def load(html):
        path.write_text(html, encoding="utf-8")
        tab.goto(path.as_uri())
        tab.wait_for_selector("body[data-state=ready]", state="attached")
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield load
    drawn = tab.inner_html("main")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert trouble == []
    assert [word for word in ("NaN", "undefined", "Infinity", ">false<", ">null<") if word in drawn] == []


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    """The driver, and the folder that it saves files in."""
    pytest.importorskip("marionette_driver", reason="no tests in Firefox: marionette_driver is not installed")
    path = shutil.which("firefox-esr") or shutil.which("firefox")
    if path is None:
        pytest.skip("no tests in Firefox: there is none on PATH")
    downloads = tmp_path_factory.mktemp("downloads")
    with running_firefox(path, tmp_path_factory.mktemp("profile"), downloads) as driver:
        yield driver, downloads


@pytest.fixture(params=["chromium", "firefox"])
def reader(request, tmp_path):
    """For a whole task, which is done in each browser."""
    if request.param == "chromium":
        found = Chromium(request.getfixturevalue("browser"), tmp_path)
    else:
        found = Firefox(*request.getfixturevalue("firefox"))
    yield found
    found.close()


@pytest.fixture
def report_of():
    """The HTML of a "run" with sites and long names, a "study", a "screen" or a "series"."""

    def html(kind):
        if kind == "run":
            names = {"gene": "HNRNPA2B1;HNRNPA2B1L2", "description": DESCRIPTIONS[1]}
            return run_report(with_columns(with_columns(with_sites(), "proteins", **names), "sites", **names))
        out = two_conditions()[2] / "report.html" if kind == "series" else None
        return (out or (named_study if kind == "study" else screen_study)()[1]).read_text("utf-8")

    return html
