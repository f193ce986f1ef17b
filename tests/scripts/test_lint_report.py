"""The check of the report's JavaScript finds planted faults, and names their file and line."""

import shutil

import pytest

from scripts.lib.lint_report import FOLDER, lint

pytestmark = pytest.mark.skipif(not shutil.which("npm"), reason="no ESLint: there is no npm on PATH")


@pytest.mark.parametrize(
    ("script", "planted", "message", "pages"),
    [
        ("curve", "chooseProtien(0);", "'chooseProtien' is not defined", "turnover.html"),
        ("sites", "choosePsm(0);", "'choosePsm' is not defined", "study.html"),  # only the run's page has it
        (
            "numbers",
            "const spare = 1;",
            "'spare' is assigned a value but never used",
            "run.html, study.html, turnover.html",
        ),
        ("profile", "function range() {}", "'range' has already been declared", "study.html"),
        ("run", "[1].map((range) => range);", "already declared in the upper scope at numbers.js:", "run.html"),
    ],
)
def test_a_planted_fault_is_found(tmp_path, script, planted, message, pages):
    path = shutil.copytree(FOLDER, tmp_path / "scripts") / f"{script}.js"
    lines = [*path.read_text("utf-8").splitlines(), planted]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    [fault] = lint(path.parent)
    assert fault.startswith(f"{path}:{len(lines)}:") and message in fault and fault.endswith(f" in {pages})")
