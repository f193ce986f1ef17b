"""The code is laid out as docs/architecture.md says."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {path.parent.name for path in (ROOT / "tppquant").glob("*/__init__.py")}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_each_package_imports_what_the_table_says():
    rows = re.findall(r"^\| `(\w+)/` \|[^|]*\|([^|]*)\|$", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    stated = {package: set(re.findall(r"`(\w+)`", others)) for package, others in rows}
    found = {}
    for package in PACKAGES:
        names = [name.split(".") for path in (ROOT / "tppquant" / package).rglob("*.py") for name in imported(path)]
        found[package] = ({name[1] for name in names if name[0] == "tppquant" and name[1:]} & PACKAGES) - {
            package,
            "data",
        }
    assert found == stated
    order = list(stated)
    assert all(order.index(other) < order.index(package) for package in order for other in stated[package])


def test_the_product_never_imports_the_simulator():
    tops = {name.split(".")[0] for path in (ROOT / "tppquant").rglob("*.py") for name in imported(path)}
    assert "numpy" in tops and not tops & {"yardstick", "scripts", "tests"}


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]
