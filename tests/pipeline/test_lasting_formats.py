"""What an earlier version wrote still opens, and what this one writes is what the manual says."""

import re
import shutil
from pathlib import Path

import pytest

import tppquant
from tests.support.simulated import QUICK, copy_of_run, small_run, small_study
from tests.support.tables import read_table
from tppquant.cli import build_parser
from tppquant.formats.settings_file import read_settings
from tppquant.status import Status

ROOT = Path(__file__).parents[2]
# A simulated SILAC run of two proteins at heavy/light 5 and 0.1, as version 0.1.0 wrote it. Never write it anew.
STORED = ROOT / "fixtures" / "format-1"
TABLES = ("psms", "peptides", "proteins")


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def result():
    return tppquant.quantify(small_run() / "interact.pep.xml", settings=read_settings(STORED / "settings.json"))


def test_stored_xml_still_gives_its_proteins(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    proteins = tppquant.annotate_proteins(folder / "interact.prot.xml").proteins
    assert proteins["heavy_to_light"] == pytest.approx([5, 0.1], rel=0.03)
    assert (proteins["ci_high"] / proteins["ci_low"] < 1.2).all()  # so our own intervals were read, not only the areas


@pytest.mark.parametrize("name", TABLES)
def test_stored_settings_still_run_and_no_column_has_gone(result, name):
    assert read_table(STORED / f"{name}.tsv").keys() <= getattr(result, name).keys()


def test_the_manual_has_every_column_status_option_and_name(result):
    columns = {column for name in TABLES for column in getattr(result, name)}
    columns = {re.sub("^(light|heavy)_(?!to_)", "<channel>_", column) for column in columns}
    assert not {name for name in columns | {status.text for status in Status} if f"`{name}`" not in page("outputs")}
    names = {*tppquant.__all__, *tppquant.Settings.__dataclass_fields__}
    assert not {name for name in names if f"`{name}`" not in page("python")}
    commands = build_parser()._subparsers._group_actions[0].choices
    options = set(re.findall(r"--[a-z-]+", "".join(commands[name].format_usage() for name in ("run", "proteins"))))
    assert not {option for option in options if f"`{option}" not in page("usage")}


@pytest.mark.few_decoys
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(copy_of_run(tmp_path))
    study, names = small_study("study-label-swap"), {}
    design = (study / "design.tsv").read_text().replace("mix_", f"{study}/mix_").replace("treated", "drug")
    (tmp_path / "design.tsv").write_text(design)
    ion = tppquant.compare("design.tsv", out="study", report=False, **QUICK).measurements
    ours = {"GAPDH": "S00000", "LISWYDNEFGYSNR": ion["peptide"][0], "reverse": ion["run"][0], "1234": "123"}
    ours["charge=2"] = f"charge={ion['charge'][0]}"
    ours |= {"AKT1": "S00001", "P04406": "S00002"}
    for example in re.findall(r"```python\n(.*?)```", page("python") + page("exports"), re.DOTALL):
        example = re.sub("|".join(ours), lambda found: ours[found[0]], example)
        exec(example, names)
    assert len(names["first_proteins_peptides"]) and (tmp_path / "results" / "psms.tsv").exists()
    assert (tmp_path / "volcano.pdf").exists() and not (tmp_path / "study" / "report.html").exists()
