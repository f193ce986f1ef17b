"""One run through `run`, `peptides` and `proteins`."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from yardstick import score, score_tables
from yardstick.scores import protein_ratios, psm_ratios

import tppquant
from tests.support.documents import without_times
from tests.support.searches import QUERY, with_queries
from tests.support.simulated import copy_of_run, small_run
from tppquant.formats.results_folder import RECORD
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps import read
from tppquant.settings import Settings

XML = ("interact.pep.xml", "interact.prot.xml")
TABLES = ("psms.tsv", "peptides.tsv", "proteins.tsv")


def table(folder, name):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit(path, change):
    path.write_text(change(path.read_text()), encoding="utf-8")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """What `run` makes of the small SILAC run with no options."""
    out = tmp_path_factory.mktemp("results")
    tppquant.run(*(small_run() / name for name in XML), out=out, jobs=1)
    return out


def test_the_installed_command_with_spaces_and_accents_in_every_name(tmp_path, results):
    folder = copy_of_run(tmp_path / "données brutes")
    (folder / "run.mzML").rename(folder / "série 1.mzML")
    edit(folder / XML[0], lambda text: text.replace('base_name="run"', 'base_name="C:\\old\\série 1"'))
    inputs = [(folder / name).rename(folder / f"été {name}") for name in XML]
    before, out = contents(folder), tmp_path / "résultats" / "a b"
    arguments = [sys.executable, "-W", "error", "-m", "tppquant", "run", *inputs, "--out", out]
    done = subprocess.run(arguments, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and re.fullmatch("note: The test for changed proteins does not apply.*\n", done.stderr)
    assert "SILAC: K +8.0142, R +10.0083" in done.stdout and done.stdout.rstrip().endswith("report.html")
    assert contents(folder) == before
    others = {"settings.json", "report.html", "results.xlsx", RECORD}
    assert set(contents(out)) == {*(path.name for path in inputs), *TABLES, *others}
    assert (out / "proteins.tsv").read_bytes() == (results / "proteins.tsv").read_bytes()
    assert set(table(out, "psms").run) == {"série 1"}


def test_tables_and_xml_hold_the_true_ratios(results):
    for scores in (score(small_run(), annotated=results), score_tables(small_run(), results)["heavy_to_light"]):
        assert scores["psms"]["within_20_percent"] > 0.87
        assert scores["proteins"]["within_20_percent"] > 0.9


def test_normalised_ratios_centre_on_one_and_every_protein_is_tested(results):
    proteins = table(results, "proteins").dropna(subset="heavy_to_light")
    shift = np.exp(np.log(proteins.heavy_to_light).median())
    for each in (proteins, table(results, "peptides")):
        np.testing.assert_allclose(each.normalised_heavy_to_light, each.heavy_to_light / shift, rtol=1e-4)
    assert (proteins.p_value <= proteins.q_value).all()


def test_a_changed_protein_stands_out_of_a_skewed_mix():
    ratios = (2.0,) * 11 + (10.0,)
    folder = small_run(ratios=ratios, proteins=48, minutes=5, deviant_peptides=0, wrong_identifications=0)
    proteins = pd.DataFrame(tppquant.quantify(folder / XML[0]).proteins).set_index("protein")
    changed = table(folder, "truth_proteins").set_index("protein").heavy_to_light[proteins.index] == 10
    assert changed.any()
    assert proteins.normalised_heavy_to_light[changed].median() == pytest.approx(5, rel=0.1)
    assert (proteins.q_value[changed] < 0.05).mean() > 0.7 and (proteins.q_value[~changed] < 0.05).mean() < 0.1


def test_in_place_steps_give_what_run_gives(tmp_path, command, results):
    folder = copy_of_run(tmp_path)
    assert command("proteins", folder / XML[1]).code == 1
    assert command("peptides", folder / XML[0], "--quiet") == (0, "", "")
    assert command("proteins", folder / XML[1]).code == 0
    assert without_times((folder / XML[0]).read_bytes()) == without_times((results / XML[0]).read_bytes())
    assert protein_ratios(folder / XML[1]) == pytest.approx(protein_ratios(results / XML[1]), rel=1e-3)


def test_the_protxml_copy_uses_the_pepxml_copy(tmp_path, command):
    folder, out = copy_of_run(tmp_path / "search"), tmp_path / "out"
    edit(folder / XML[1], lambda text: text.replace('"interact.pep.xml"', f'"{folder / XML[0]}"'))
    command("run", *(folder / name for name in XML), "--out", out, "--no-report")
    assert not (out / "report.html").exists()
    assert tppquant.annotate_proteins(out.rename(tmp_path / "moved") / XML[1]).pepxmls == [tmp_path / "moved" / XML[0]]


def test_a_pepxml_in_a_folder_that_the_user_names(tmp_path, command, results):
    protxml = copy_of_run(tmp_path) / XML[1]
    (tmp_path / XML[0]).unlink()
    assert "was not found" in command("proteins", protxml).err
    assert command("proteins", protxml, "--pepxml-dir", results).code == 0


def test_without_a_protxml_the_pepxmls_proteins_serve(results):
    found = pd.DataFrame(tppquant.quantify(str(small_run() / XML[0])).proteins).set_index("protein")
    expected = table(results, "proteins").set_index("protein").sort_index()
    pd.testing.assert_series_equal(found.heavy_to_light, expected.heavy_to_light, rtol=1e-3, check_index_type=False)


def test_saved_settings_repeat_the_run_and_typed_options_override_them(tmp_path, command):
    def run(name, *options):
        assert command("run", small_run() / XML[0], "--out", tmp_path / name, "--no-report", *options).code == 0
        return json.loads((tmp_path / name / "settings.json").read_text()), (tmp_path / name / "psms.tsv").read_bytes()

    saved, psms = run("first", "--method", "sum", "--scans", "3", "--ppm", "12")
    assert saved["settings"] | {"label": "silac-k8r10", "method": "sum", "scans": 3} == saved["settings"]
    assert saved["runs"][0]["estimates"]["peak_fwhm_seconds"] == pytest.approx(2.355 * 4, rel=0.25)
    assert run("again", "--settings", tmp_path / "first" / "settings.json") == (saved, psms)
    other, other_psms = run("other", "--settings", tmp_path / "first" / "settings.json", "--scans", "auto")
    assert other["settings"] == saved["settings"] | {"scans": None} and other_psms != psms


def test_reordering_psms_changes_no_ratio(tmp_path, command, results):
    folder = copy_of_run(tmp_path / "search")
    edit(folder / XML[0], lambda text: with_queries(text, np.random.default_rng(1).permutation(QUERY.findall(text))))
    command("run", *(folder / name for name in XML), "--out", tmp_path, "--no-report", "--jobs", "2")
    assert psm_ratios(tmp_path / XML[0]) == psm_ratios(results / XML[0])
    for name in TABLES[1:]:
        assert (tmp_path / name).read_bytes() == (results / name).read_bytes()


@pytest.mark.parametrize(("label", "labelled_ahead"), [(None, True), ("o18", False), ("no-such-label", False)])
def test_the_second_process_labels_only_what_needs_no_spectra(tmp_path, monkeypatch, label, labelled_ahead):
    """A label that the search does not know is held against the spectra, and an error is left for its usual place."""
    monkeypatch.setattr(read, "_WORTH_A_PROCESS_BYTES", 0)
    found = read.read_with_spectra(copy_of_run(tmp_path) / XML[0], [], Workers(2), settings=Settings(label=label))
    assert len(found.psms) and found.loaded and (found.labelled is not None) == labelled_ahead


def test_reading_ahead_changes_nothing_and_keeps_the_error(tmp_path, command, results, monkeypatch):
    monkeypatch.setattr(read, "_WORTH_A_PROCESS_BYTES", 0)
    pepxml = copy_of_run(tmp_path) / XML[0]
    assert list(read.read_with_spectra(pepxml, [], Workers(2))[1]) == [tmp_path / "run.mzML"]
    assert command("peptides", pepxml, "--jobs", "2").code == 0
    assert without_times(pepxml.read_bytes()) == without_times((results / XML[0]).read_bytes())
    edit(pepxml, lambda text: text[:-40])
    outcome = command("peptides", pepxml, "--jobs", "2")
    assert outcome.code == 1 and outcome.err.startswith(f"tppquant: error: {pepxml}") and outcome.err.count("\n") == 1


def test_odd_psms_are_counted_and_the_rest_finish(tmp_path, command):
    pepxml = copy_of_run(tmp_path / "search") / XML[0]
    queries = [query for query in QUERY.findall(pepxml.read_text()) if "<modification_info" not in query]
    heavy_k = '<modification_info><mod_aminoacid_mass position="1" mass="136.109162"/></modification_info><search_score'
    queries[0] = re.sub(' peptide="[^"]*', ' peptide="KPEPTIDEK', queries[0]).replace("<search_score", heavy_k, 1)
    queries[1] = queries[1].replace(' peptide="', ' peptide="X')
    queries[2] = re.sub(r'(start_scan|retention_time_sec)="', r'\1="9999', queries[2])
    queries[3] = queries[3].replace('probability="0.9900"', 'probability="0.3"')
    queries[4] = queries[4].replace(' protein="', ' protein="rev_')
    edit(pepxml, lambda text: with_queries(text, queries))
    outcome = command("run", pepxml, "--out", tmp_path, "--no-report")
    statuses = ["mixed_labels", "unknown_residue", "scan_not_found", "low_probability"]
    psms = table(tmp_path, "psms")
    assert psms.status[:4].tolist() == statuses and psms.heavy_to_light[:4].isna().all()
    assert psms.decoy[4] and (psms.status[5:] == "quantified").mean() > 0.85
    assert all(f" 1 {status}" in outcome.out for status in statuses)
    assert f"PSMs:      {len(queries) - 1}, and 1 decoy" in outcome.out


def test_a_search_without_probabilities_says_that_nothing_was_filtered(tmp_path, command):
    pepxml = copy_of_run(tmp_path) / XML[0]
    edit(pepxml, lambda text: re.sub("<peptideprophet_result[^>]*>", "", text))
    outcome = command("peptides", pepxml)
    assert outcome.code == 0 and "nothing was filtered" in outcome.err and len(psm_ratios(pepxml)) > 300


def test_tables_carry_a_whole_triplex_and_the_xml_one_pair(tmp_path, command):
    folder = small_run("silac-triplex")
    command("run", *(folder / name for name in XML), "--out", tmp_path, "--pair", "medium/light", "--no-report")
    for scores in [*score_tables(folder, tmp_path).values(), score(folder, "medium_to_light", tmp_path)]:
        assert scores["psms"]["within_20_percent"] > 0.75 and scores["proteins"]["within_20_percent"] > 0.8
    assert {"medium_area", "heavy_to_medium", "heavy_to_medium_ci_low"} < set(table(tmp_path, "peptides"))
    numbers = re.compile(r'(ratio_mean|ratio_standard_dev|ci_low|p_value)="([^"]+)"')
    by_run = numbers.findall((tmp_path / XML[1]).read_text())
    said = command("proteins", tmp_path / XML[1]).out
    by_steps = numbers.findall((tmp_path / XML[1]).read_text())
    assert [name for name, _ in by_run] == [name for name, _ in by_steps] and "p_value" in dict(by_run)
    # The protein step starts from the digits that the pepXML holds.
    assert [float(text) for _, text in by_run] == pytest.approx([float(text) for _, text in by_steps], rel=0.02)
    assert "median medium/light" in said and "heavy/light" not in said


def test_ratios_of_different_pairs_are_not_joined(tmp_path):
    paths = [copy_of_run(tmp_path / top, "silac-triplex") / XML[0] for top in ("medium", "heavy")]
    for path in paths:
        tppquant.annotate_peptides(path, settings=tppquant.Settings(pair=(path.parent.name, "light")), jobs=1)
    with pytest.raises(tppquant.TppquantError, match=r"different channels.* has medium/light"):
        read_annotated_psms(paths)


def test_label_free_gives_areas_and_no_ratios(tmp_path, command):
    folder = small_run("unlabelled")
    assert command("run", *(folder / name for name in XML), "--out", tmp_path, "--label", "none").code == 0
    for name in ("psms", "peptides", "proteins"):
        found = table(tmp_path, name)
        assert (found.status == "quantified").mean() > 0.9 and found.heavy_to_light.isna().all()
        assert (found.light_area[found.status == "quantified"] > 0).all()
    outcome = command("proteins", tmp_path / XML[1])
    assert outcome.code == 0 and "label-free" in outcome.err and not protein_ratios(tmp_path / XML[1])


def test_18o_incorporation_given_or_from_a_heavy_only_run(tmp_path, command):
    def settings(incorporation):
        arguments = small_run("o18") / XML[0], "--out", tmp_path, "--no-report", "--incorporation", incorporation
        assert command("run", *arguments).code == 0
        return json.loads((tmp_path / "settings.json").read_text())["settings"]

    given = settings("0.8,0.9")
    assert (given["method"], given["incorporation"], given["incorporation_k_r"]) == (
        "poisson",
        "predetermined",
        [0.8, 0.9],
    )
    # The medians of the simulator's beta distributions.
    assert settings(small_run("o18", ratios=(1e4,)) / XML[0])["incorporation_k_r"] == pytest.approx(
        [0.84, 0.94], abs=0.04
    )
    with pytest.raises(tppquant.TppquantError, match=r"interact\.pep\.xml: .*sample alone"):
        tppquant.measure_incorporation(small_run("o18", ratios=(1,)) / XML[0])


def test_a_methods_own_option_selects_it_or_is_said_to_be_unused(tmp_path, command):
    pepxml = copy_of_run(tmp_path) / XML[0]
    assert "Method:    quadratic" in command("peptides", pepxml, "--integrate", "weighted").out
    assert "has no effect" in command("peptides", pepxml, "--integrate", "weighted", "--method", "sum").err


def test_progress_rises_to_its_total_and_evidence_keeps_to_its_limit():
    calls = []
    result = tppquant.quantify(small_run() / XML[0], max_evidence=40, progress=lambda *counts: calls.append(counts))
    assert calls == sorted(calls) and calls[0][0] == 0 and calls[-1] == (len(result.psms["status"]),) * 2
    rows, peaks = list(result.evidence), result.psms["peak"]
    assert len(set(peaks[rows])) == 40 == len(set(peaks)) - result.peaks_without_evidence
    assert set(result.psms["proteins"][rows]) == set(result.proteins["protein"])


def test_a_progress_bar_on_a_terminal_only(tmp_path, command, monkeypatch):
    pepxml = copy_of_run(tmp_path) / XML[0]
    assert command("peptides", pepxml).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "PSMs/s" in command("peptides", pepxml).err


def test_help_imports_no_heavy_library_and_the_protein_step_no_compiler():
    code = (
        "import sys, tppquant.cli; tppquant.cli.build_parser().format_help(); assert 'numpy' not in sys.modules; "
        "tppquant.annotate_proteins, tppquant.annotate_peptides; "
        "assert not {'numba', 'scipy', 'pyteomics', 'tqdm', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_is_documented():
    assert all(getattr(tppquant, name).__doc__ for name in tppquant.__all__)


def test_a_search_of_decoys_alone_says_so(tmp_path):
    pepxml = copy_of_run(tmp_path) / XML[0]
    edit(pepxml, lambda text: text.replace('protein="sp', 'protein="DECOY_sp'))
    assert "Every PSM is taken for a decoy" in tppquant.quantify(pepxml, jobs=1).notes[-1]


def test_an_ion_trap_run_needs_no_option():
    trap = {"resolution": 1200, "resolution_falloff": -1, "ppm_offset": 120, "ppm_scatter": 80}
    pepxml = small_run(ratios=(2,), proteins=12, **trap) / XML[0]
    ratios = tppquant.quantify(pepxml, jobs=1).psms["heavy_to_light"]
    assert np.isfinite(ratios).mean() > 0.3 and np.nanmedian(ratios) == pytest.approx(2, rel=0.1)
