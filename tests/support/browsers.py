"""One way to use a page in Chromium and in Firefox, with real clicks and keys.

Playwright drives only its own build of Firefox, so the installed one is driven by Mozilla's Marionette.
"""

import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE_SECONDS = 60

# Firefox looks for updates, experiments and lists when it starts.
_OFFLINE = {
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "app.normandy.enabled": False,
    "messaging-system.rsexperimentloader.enabled": False,
    "network.dns.disabled": True,
}


def eventually(look):
    """What `look` gives once that is true."""
    end = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()) and time.monotonic() < end:
        time.sleep(0.03)
    return found


class Reader:
    def texts(self, selector):
        """Of the elements that are not hidden."""
        script = """(s) => [...document.querySelectorAll(s)]
            .filter((each) => !each.closest("[hidden]")).map((each) => each.textContent)"""
        return self.evaluate(script, selector)

    def sees(self, selector, text):
        assert eventually(lambda: any(text in each for each in self.texts(selector))), (text, self.texts(selector))

    def value(self, selector):
        return self.evaluate("(s) => document.querySelector(s).value", selector)

    def is_in_view(self, selector):
        script = """(s) => {
            const { top } = document.querySelector(s).getBoundingClientRect();
            return top >= 0 && top < innerHeight;
        }"""
        return eventually(lambda: self.evaluate(script, selector))

    def address(self):
        return self.evaluate("() => location.href")

    def ready(self):
        assert eventually(lambda: self.texts("body[data-state=ready] h1"))


class Chromium(Reader):
    def __init__(self, browser, folder):
        self.context, self.folder = browser.new_context(offline=True, viewport={"width": 1280, "height": 800}), folder
        self.errors = []
        self.context.on("weberror", lambda error: self.errors.append(error.error.stack))

    def new_tab(self, address):
        self.page = self.context.new_page()
        self.page.goto(address)
        self.ready()

    def evaluate(self, function, argument=None):
        return self.page.evaluate(function, argument)

    def reload(self):
        self.page.reload()
        self.ready()

    def back(self):
        self.page.go_back()

    def click(self, selector, text=""):
        self.page.locator(selector).filter(has_text=text).first.click()

    def type(self, selector, text, enter=False):
        self.page.locator(selector).press_sequentially(text + "\n" * enter)

    def choose(self, selector, text):
        self.page.select_option(selector, label=text)

    def save(self, selector, text=""):
        with self.page.expect_download() as download:
            self.click(selector, text)
        download.value.save_as(path := self.folder / download.value.suggested_filename)
        return path

    def close(self):
        self.context.close()
        assert self.errors == []


@contextmanager
def running_firefox(path, profile, downloads):
    from marionette_driver.marionette import Marionette

    choices = _OFFLINE | {
        "marionette.port": 0,  # any that is free
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
        "browser.download.viewableInternally.enabledTypes": "",
    }
    (profile / "user.js").write_text("".join(f"user_pref({json.dumps(each)[1:-1]});\n" for each in choices.items()))
    command = [path, "--marionette", "--headless", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = profile / "MarionetteActivePort"
            driver = Marionette(port=int(eventually(lambda: port.exists() and port.read_text())))
            driver.start_session()
            driver.set_window_rect(width=1280, height=900)
            yield driver
            driver.delete_session()
        finally:
            process.terminate()


class Firefox(Reader):
    def __init__(self, driver, folder):
        self.driver, self.folder, self.tabs = driver, Path(folder), []

    def new_tab(self, address):
        self.tabs.append(self.driver.open(type="tab", focus=True)["handle"])
        self.driver.switch_to_window(self.tabs[-1])
        self.driver.navigate(address)
        self.ready()

    def evaluate(self, function, argument=None):
        return self.driver.execute_script(f"return ({function})(arguments[0])", [argument], sandbox=None)

    def reload(self):
        self.driver.refresh()
        self.ready()

    def back(self):
        self.driver.go_back()

    def _find(self, selector, text=""):
        script = """([s, text]) => {
            const found = [...document.querySelectorAll(s)].find((e) => e.textContent.includes(text));
            found?.scrollIntoView({block: "center"});
            return found;
        }"""
        return eventually(lambda: self.evaluate(script, [selector, text]))

    def click(self, selector, text=""):
        self._find(selector, text).click()

    def type(self, selector, text, enter=False):
        self._find(selector).click()
        keys = self.driver.actions.sequence("key", "keyboard")  # they go wherever the focus is, as a person's do
        keys.send_keys(text + "\ue007" * enter).perform()

    def choose(self, selector, text):
        self.click(f"{selector} option", text)

    def save(self, selector, text=""):
        before = set(self.folder.iterdir())
        self.click(selector, text)

        def finished():
            new = set(self.folder.iterdir()) - before
            return len(new) == 1 and (path := new.pop()).suffix != ".part" and path.stat().st_size and path

        return eventually(finished)

    def close(self):
        for tab in self.tabs:
            self.driver.switch_to_window(tab)
            self.driver.switch_to_window(self.driver.close()[0])
        for path in self.folder.glob("*.*"):
            path.unlink()
