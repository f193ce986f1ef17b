"""How long a report takes to open, and then to show a protein's evidence, in headless Chromium."""

import shutil
import statistics
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright


def main(report: Path, repeats: int) -> None:
    opening, evidence = [], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(repeats):
            page = browser.new_page(offline=True, viewport={"width": 1280, "height": 800})
            start = time.perf_counter()
            page.goto(report.as_uri())
            page.wait_for_selector("body[data-state=ready] #chromatograms svg")
            opening.append(time.perf_counter() - start)
            start = time.perf_counter()
            page.locator("#protein-table tr.opens").nth(5).click()
            page.wait_for_selector("#protein h2:focus")
            evidence.append(time.perf_counter() - start)
            proteins = page.inner_text(".tiles b")
            page.close()
    print(
        f"\nIts report of {proteins} proteins has {report.stat().st_size / 1e6:.0f} MB. It opens in "
        f"{statistics.median(opening):.1f} s, and another protein in {statistics.median(evidence):.1f} s."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
