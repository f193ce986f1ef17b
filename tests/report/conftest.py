"""A real browser, for the tests that open a report."""

import shutil

import pytest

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
