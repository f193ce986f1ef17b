"""The code is laid out as docs/architecture.md says."""

import ast
import re
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {path.parent.name for path in (ROOT / "tppquant").glob("*/__init__.py")}


ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)


@cache
def imported(path):
    return list(_imports(path))


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def users_of(*prefixes):
    """The modules of the package that import any of these."""
    paths = (ROOT / "tppquant").rglob("*.py")
    using = (path for path in paths if any(f"{name}.".startswith(prefixes) for name in imported(path)))
    return {path.relative_to(ROOT / "tppquant").as_posix() for path in using}


def test_a_package_imports_only_those_above_it():
    assert set(ORDER) == PACKAGES
    for place, package in enumerate(ORDER):
        users = {user.split("/")[0] for user in users_of(f"tppquant.{package}.")} - {"__init__.py", "__main__.py"}
        assert users <= set(ORDER[place:]), package


def test_only_parallel_starts_threads_and_processes():
    users = users_of("threading.", "multiprocessing.", "loky.", "distributed.", "concurrent.futures.ThreadPool")
    assert {user.split("/")[0] for user in users} == {"parallel"}
    assert not [path for path in (ROOT / "tppquant").rglob("*.py") if "os.fork" in path.read_text("utf-8")]


def test_the_private_parts_of_a_library_are_used_in_one_module():
    assert users_of("numba.core.", "llvmlite.") == {
        f"parallel/numba_internals/{name}.py" for name in ("compiler", "fields", "lanes")
    }
    assert users_of("pyteomics.") == {"formats/spectra/mzml_pyteomics.py"}


def test_the_science_opens_no_file():
    science = ORDER[ORDER.index("chemistry") : ORDER.index("targets") + 1]
    texts = {path: path.read_text("utf-8") for name in science for path in (ROOT / "tppquant" / name).rglob("*.py")}
    assert texts and not [
        path for path, text in texts.items() if re.search(r"\bopen\(|\.(read|write)_(text|bytes)", text)
    ]


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {folder for folder in folders if not (ROOT / "tppquant" / folder).is_dir()} == {Path("scripts")}


def test_the_product_never_imports_the_simulator():
    tops = {name.split(".")[0] for path in (ROOT / "tppquant").rglob("*.py") for name in imported(path)}
    assert "numpy" in tops and not tops & {"yardstick", "scripts", "tests"}


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_every_file_that_the_manual_names_exists_and_users_are_not_sent_to_the_shared_folder():
    pages = {page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
    named = {path for text in pages.values() for path in re.findall(r"`((?:tppquant|tests|scripts)/[\w/.-]*)", text)}
    assert named and not [path for path in named if "NAME" not in path and not (ROOT / path).exists()]
    assert [name for name, text in pages.items() if "../shared" in text] == ["CONTRIBUTING.md"]
