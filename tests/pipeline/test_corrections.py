"""What a person saves in TPP's XPRESS viewer counts in the protein step."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tppquant
from tests.support.documents import elements, hit, pepxml, protein, protxml, query, saved, write_made_up_psms
from tests.support.simulated import copy_of_run
from tppquant.cli.xpress import protein_main
from tppquant.formats.tpp.annotated_psms import correction, read_annotated_psms

# As the viewer writes them: areas with three digits, and a star on a ratio that was set.
NO_LIGHT = {"light_area": "0.00e+00", "ratio": "0.00:1*", "decimal_ratio": "0.00"}
NO_HEAVY = {"heavy_area": "0.00e+00", "ratio": "1:0.00*", "decimal_ratio": "999.0"}
UNKNOWN = {"light_area": "0.00e+00", "heavy_area": "0.00e+00", "ratio": "?*", "decimal_ratio": "-1.0"}
MOVED = {"light_area": "1.00e+06", "heavy_area": "3.00e+06", "ratio": "0.33:1", "decimal_ratio": "0.33"}


def view(path, number, attributes):
    """Change the XPRESS element of one PSM, counted among those that have one."""
    parts = re.split("(<xpressratio_result [^>]*>)", path.read_text())
    for name, value in attributes.items():
        parts[2 * number + 1] = re.sub(f' {name}="[^"]*"', f' {name}="{value}"', parts[2 * number + 1])
    path.write_text("".join(parts))


def annotated(folder, queries=None, peptides=("ELVISK",), **results):
    """By default one PSM at heavy/light 0.25, with an interval of 1.1-fold either way."""
    search = write_made_up_psms(saved(folder, pepxml(queries or query(1))), **results)
    return search, saved(folder, protxml(protein(peptides=[(each, 1, 1) for each in peptides])), "a.prot.xml")


@pytest.mark.parametrize("measured", ["quantified", "light_only", "heavy_only", "interference"])
@pytest.mark.parametrize(
    ("change", "status", "ratio"),
    [
        (MOVED, "quantified", 3),
        (NO_LIGHT, "heavy_only", np.nan),
        (NO_HEAVY, "light_only", np.nan),
        (UNKNOWN, "rejected", np.nan),
    ],
)
def test_a_correction_wins_over_whatever_was_measured(tmp_path, measured, change, status, ratio):
    search, proteins = annotated(tmp_path, status=measured, peak=-1 if measured == "interference" else 0)
    view(search, 0, {"light_area": "2.00e+06", "heavy_area": "5.00e+05"} | change)
    result = tppquant.annotate_proteins(proteins)
    assert (result.corrected_psms, result.proteins["status"][0]) == (1, status)
    assert result.proteins["heavy_to_light"][0] == pytest.approx(ratio, rel=1e-3, nan_ok=True)
    assert elements(proteins, "tppquant_result")[0].get("corrected_psms") == "1"


@pytest.mark.parametrize(
    ("decimal_ratio", "status", "ratio"),
    [("0.50", "quantified", 2), ("0.00", "heavy_only", np.nan), ("999.0", "light_only", np.nan)],
)
def test_a_ratio_that_was_set_without_the_areas_counts_too(tmp_path, decimal_ratio, status, ratio):
    search, _ = annotated(tmp_path)
    view(search, 0, {"decimal_ratio": decimal_ratio})
    psms = read_annotated_psms([search]).psms
    assert psms["status"][0] == status and psms["heavy_to_light"][0] == pytest.approx(ratio, nan_ok=True)


def test_a_correction_speaks_for_its_whole_peak_and_no_other(tmp_path):
    search, _ = annotated(tmp_path, "".join(map(query, range(1, 5))), peak=[0, 0, 0, 1])
    view(search, 1, MOVED)
    psms = read_annotated_psms([search]).psms
    assert psms["heavy_to_light"] == pytest.approx([3, 3, 3, 0.25])
    assert psms["ci_high"] == pytest.approx([3.3, 3.3, 3.3, 0.275])
    assert psms["corrected"].tolist() == [False, True, False, False]


def test_an_unknown_peptide_leaves_the_protein_to_the_others(tmp_path, command):
    queries = query(1) + query(2, hit("LIVESK"))
    search, proteins = annotated(tmp_path, queries, ("ELVISK", "LIVESK"), heavy=[5e5, 8e6])
    view(search, 0, UNKNOWN)
    assert "Corrected: 1 PSM in TPP's viewer" in command("proteins", proteins).out
    assert float(elements(proteins, "XPressRatio")[0].get("heavy2light_ratio_mean")) == pytest.approx(4, rel=1e-3)


def test_a_correction_has_no_apex_intensities_and_is_used_all_the_same(tmp_path):
    search, proteins = annotated(tmp_path, style=tppquant.XpressStyle(intensities=True))
    view(search, 0, MOVED)
    search.write_text(re.sub(r' \w*intensity\w*="[^"]*"', "", search.read_text()))
    assert tppquant.annotate_proteins(proteins, intensities=True).proteins["heavy_to_light"] == pytest.approx([3], 1e-3)


@given(st.floats(-9, 9), st.floats(2, 12))
def test_our_own_rounding_is_no_correction(log_ratio, log_area):
    ratio, light = 10**log_ratio, 10**log_area
    written = f"{light:.5e}", f"{light * ratio:.5e}", f"{1 / ratio:.6g}", "1:2.00"
    assert correction(written, "quantified", float(f"{ratio:.7g}"), False) is None


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mtraq-wide", {}),
        ("mtraq", {"method": "quadratic", "integrate": "regression"}),
        ("mtraq", {"method": "sum"}),
        ("o18", {"method": "poisson"}),
        ("silac-triplex", {"pair": ("medium", "light")}),
    ],
)
def test_an_untouched_file_has_no_corrections(tmp_path, name, options):
    folder = copy_of_run(tmp_path, name)
    tppquant.annotate_peptides(folder / "interact.pep.xml", settings=tppquant.Settings(**options))
    assert tppquant.annotate_proteins(folder / "interact.prot.xml").corrected_psms == 0


def test_files_of_the_first_format_take_corrections(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "format-1", tmp_path / "copy")
    assert tppquant.annotate_proteins(folder / "interact.prot.xml").corrected_psms == 0
    view(folder / "interact.pep.xml", 0, MOVED)
    assert tppquant.annotate_proteins(folder / "interact.prot.xml").corrected_psms == 1


def test_a_new_peptide_step_says_how_many_it_replaces(tmp_path, command):
    search = copy_of_run(tmp_path) / "interact.pep.xml"
    assert "replace" not in command("peptides", search).err
    for number, change in enumerate((MOVED, NO_LIGHT, UNKNOWN)):
        view(search, 10 * number, change)
    told = "replace corrections that were made to 3 PSMs"
    assert told in command("run", search, "--out", tmp_path / "out", "--no-report").err
    assert told in command("peptides", search, "--quiet").err
    assert "replace" not in command("peptides", search).err


def update_protein(path, number, light_to_heavy):
    """As "Update ProteinProphet ratio" does, with two decimals."""
    parts = re.split("(<XPressRatio [^>]*>)", path.read_text())
    for name, value in (("ratio_mean", light_to_heavy), ("heavy2light_ratio_mean", 1 / light_to_heavy)):
        parts[2 * number + 1] = re.sub(f' {name}="[^"]*"', f' {name}="{value:.2f}"', parts[2 * number + 1])
    path.write_text("".join(parts))


@pytest.mark.parametrize("status", ["quantified", "light_only", "heavy_only"])
@pytest.mark.parametrize("saved_ratio", [4.0, 1.5])  # the first is the one that was measured
def test_a_new_protein_step_names_the_saved_ratios_that_it_replaces(tmp_path, status, saved_ratio):
    _, proteins = annotated(tmp_path, status=status)
    assert tppquant.annotate_proteins(proteins).notes == tppquant.annotate_proteins(proteins).notes == []
    update_protein(proteins, 0, saved_ratio)
    [note] = tppquant.annotate_proteins(proteins).notes
    assert "replace ratios that were saved for 1 protein in TPP's protein page (P1)" in note
    assert tppquant.annotate_proteins(proteins).notes == []


def test_every_command_counts_the_saved_ratios_but_not_those_of_xpress(tmp_path, command, capsys):
    folder = copy_of_run(tmp_path)
    search, proteins = folder / "interact.pep.xml", folder / "interact.prot.xml"
    command("peptides", search)
    command("proteins", proteins)
    for number in range(7):
        update_protein(proteins, number, 3.0)
    updated = proteins.read_text()
    assert "saved for 7 proteins" in command("run", search, proteins, "--out", tmp_path / "out", "--no-report").err
    assert protein_main([str(proteins)]) == 0 and " and 2 more)" in capsys.readouterr().err
    proteins.write_text(re.sub('(?<=analysis="xpress" time=")[^"]*', "2020-01-01T00:00:00", updated))
    assert "saved for" not in command("proteins", proteins).err


@given(st.floats(-7, 7))
def test_our_own_protein_ratio_is_never_taken_for_a_saved_one(log_ratio):
    with tempfile.TemporaryDirectory() as folder:
        _, proteins = annotated(Path(folder), heavy=2e6 * 10**log_ratio)
        assert tppquant.annotate_proteins(proteins).notes == tppquant.annotate_proteins(proteins).notes == []
