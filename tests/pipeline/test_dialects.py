"""A search of two fractions, as each program writes it; and searches whose runs only the spectra can tell."""

import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from accuracy.dialects import from_pepxml, same_result
from yardstick.dialects import DIALECTS, MZIDENTML, Fractions, gather_fractions, write_dialect
from yardstick.other_formats import plain_row, sage_row, write_rows

import tppquant
from tests.support.simulated import QUICK, scratch_folder, small_run
from tppquant.formats.searches import read_search

FIRST, SECOND = "my run 1", "my run 2"
DISAGREE = "The search and the spectra disagree"


@cache
def gathered():
    folder = scratch_folder()
    fractions = gather_fractions({FIRST: small_run(), SECOND: small_run(seed=12)}, folder)
    return folder, fractions, from_pepxml(fractions, folder, jobs=1)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(gathered()[0], tmp_path / "search")


@pytest.fixture
def fractions():
    return gathered()[1]


@pytest.fixture
def expected():
    return gathered()[2]


def only(fractions, run):
    rows = [row for row, psm in enumerate(fractions.psms) if psm.run == run]
    return Fractions(*([column[row] for row in rows] for column in fractions))


def keep_levels(source, target, level):
    """An mzML with only its MS1 or only its MS2 scans, which keep their numbers."""
    other = f'name="ms level" value="{3 - level}"'
    text = re.sub(
        r"(?s)<spectrum .*?</spectrum>\n", lambda found: found[0] * (other not in found[0]), source.read_text()
    )
    target.write_text(text)


def titles(result):
    return [finding.title for finding in result.findings]


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_the_ratios_of_the_pepxml(folder, fractions, expected, name):
    found = tppquant.quantify(write_dialect(name, fractions, folder), jobs=1)
    assert found.psms["run"].tolist() == expected["run"].tolist() and not found.findings
    assert same_result(found.psms, expected).mean() >= 0.99
    assert found.psms["retention_seconds"] == pytest.approx(expected["retention_seconds"], abs=1e-3)
    if name not in ("scaffold", "peaks"):  # which name no scan
        assert found.psms["spectrum"].tolist() == expected["spectrum"].tolist()


@pytest.mark.parametrize("name", MZIDENTML)
def test_each_dialects_decoys_are_known_without_a_flag(tmp_path, fractions, name):
    psms = [fractions.psms[0]._replace(proteins=["DECOY_P12345"]), fractions.psms[1]]
    assert read_search(write_dialect(name, Fractions(psms, [0, 1]), tmp_path)).decoy.tolist() == [True, False]


@pytest.mark.parametrize("name", ["proteome-discoverer", "prolucid", "scaffold", "comet"])
def test_a_dialect_needs_no_ms2_scans(folder, fractions, expected, name):
    for run in fractions.runs:
        keep_levels(folder / f"{run}.mzML", folder / f"{run}.mzML", 1)
    found = tppquant.quantify(write_dialect(name, fractions, folder), jobs=1)
    assert found.psms["run"].tolist() == expected["run"].tolist() and not found.findings
    assert np.isclose(found.psms["heavy_to_light"], expected["heavy_to_light"], rtol=0.1, equal_nan=True).mean() > 0.95


@pytest.mark.parametrize("name", ["proteome-discoverer", "scaffold", "mascot-distiller", "merged-pepxml"])
def test_a_missing_fraction_is_named_and_not_measured_in_another(folder, fractions, name):
    path = write_dialect(name, fractions, folder)
    (folder / f"{SECOND}.mzML").unlink()
    with pytest.raises(tppquant.TppquantError, match=f"{SECOND}.* were not found"):
        tppquant.quantify(path, jobs=1)


@pytest.mark.parametrize("claims", [("scan",), ("scan", "rt"), ("native_id", "rt"), ("index", "rt")])
def test_psms_of_another_run_are_a_finding_and_get_no_ratio(folder, fractions, expected, claims):
    def row(psm, number):
        said = {"scan": psm.scan, "native_id": f"scan={psm.scan}", "index": f"index={number * 7 % 90}"}
        where = {"scan": said[claims[0]]} | ({"rt": psm.seconds / 60} if "rt" in claims else {})
        return plain_row(psm._replace(run=FIRST)) | where | {"precursor_mz": psm.precursor_da / psm.charge + 1.007276}

    found = tppquant.quantify(write_rows(folder / "a.tsv", map(row, fractions.psms, range(10_000))), jobs=1)
    own, foreign = expected["run"] == FIRST, expected["run"] == SECOND
    assert DISAGREE in titles(found) and (found.psms["status"][foreign] == "scan_not_found").mean() > 0.9
    assert (found.psms["status"][own] != "scan_not_found").all()


def test_swapped_files_are_a_finding(folder, fractions):
    rows = [sage_row(psm._replace(run=SECOND)) for psm in only(fractions, FIRST).psms]
    found = tppquant.quantify(write_rows(folder / "results.sage.tsv", rows), jobs=1)
    assert any(each.title == DISAGREE and "file that was searched" in each.text for each in found.findings)


def test_without_a_run_a_missing_fraction_is_a_finding(folder, fractions, expected):
    path = write_dialect("crux-percolator", fractions, folder)
    (folder / f"{SECOND}.mzML").unlink()
    found = tppquant.quantify(path, jobs=1)
    assert DISAGREE in titles(found)
    assert (found.psms["status"][expected["run"] == SECOND] == "scan_not_found").mean() > 0.97


def test_without_a_run_or_ms2_scans_the_search_is_refused(folder, fractions):
    for run in fractions.runs:
        keep_levels(folder / f"{run}.mzML", folder / f"{run}.mzML", 1)
    with pytest.raises(tppquant.TppquantError, match="does not say which run"):
        tppquant.quantify(write_dialect("crux", fractions, folder), jobs=1)


def test_a_file_named_as_a_titles_run_must_be_that_run(folder, fractions, expected):
    """The searched file was renamed, and another run has its old name now."""
    text = (folder / f"{FIRST}.pep.xml").read_text().replace(f'spectrum="{FIRST}.', f'spectrum="{SECOND}.')
    (path := folder / "renamed.pep.xml").write_text(text)
    assert set(tppquant.quantify(path, jobs=1).psms["run"]) == {FIRST}
    path.write_text(
        text.replace(f'base_name="{FIRST}"', "BASE").replace(SECOND, FIRST).replace("BASE", f'base_name="{SECOND}"')
    )
    assert set(tppquant.quantify(path, jobs=1).psms["run"]) == {FIRST}


@pytest.mark.parametrize("ending", ["_uncalibrated", "_calibrated", ".ms2only", "-HCD_Q1"])
def test_the_full_file_stands_in_for_one_without_ms1(folder, fractions, expected, ending):
    keep_levels(folder / f"{FIRST}.mzML", folder / f"{FIRST}{ending}.mzML", 2)
    rows = [sage_row(psm._replace(run=FIRST + ending)) for psm in only(fractions, FIRST).psms]
    found = tppquant.quantify(write_rows(folder / "results.sage.tsv", rows), jobs=1)
    assert found.psms["spectrum"].tolist() == expected["spectrum"][: len(rows)].tolist()
    assert any(f"took {FIRST}.mzML for {FIRST}{ending}.mzML" in note for note in found.notes)


def test_a_plainer_name_is_not_enough(folder, fractions):
    rows = [sage_row(psm._replace(run=f"{SECOND}_b")) for psm in only(fractions, FIRST).psms]
    with pytest.raises(tppquant.TppquantError, match="were not found"):
        tppquant.quantify(path := write_rows(folder / "results.sage.tsv", rows), jobs=1)
    keep_levels(folder / f"{FIRST}.mzML", folder / f"{SECOND}_b.mzML", 2)
    with pytest.raises(tppquant.TppquantError, match=f"no MS1 scans. {SECOND}.mzML has"):
        tppquant.quantify(path, jobs=1)


def test_a_name_that_really_holds_a_percent_sign_is_found(folder, fractions):
    (folder / f"{FIRST}.mzML").rename(folder / "5%25 ACN.mzML")
    rows = [sage_row(psm._replace(run="5%25 ACN")) for psm in only(fractions, FIRST).psms]
    found = tppquant.quantify(write_rows(folder / "results.sage.tsv", rows), jobs=1)
    assert all(name.startswith("5%25 ACN.") for name in found.psms["spectrum"])


@pytest.mark.parametrize("name", ["proteome-discoverer", "prolucid", "scaffold", "crux-percolator"])
def test_a_design_names_the_runs_of_a_dialect(folder, fractions, name):
    path = write_dialect(name, fractions, folder)
    rows = [
        {"file": path.name, "run": run, "condition": condition, "channel": channel, "replicate": run}
        for run in fractions.runs
        for condition, channel in (("a", "light"), ("b", "heavy"))
    ]
    pd.DataFrame(rows).to_csv(folder / "design.csv", index=False)
    pd.DataFrame(rows).assign(file=[row["run"] + ".pep.xml" for row in rows]).to_csv(folder / "tpp.csv", index=False)
    found, wanted = (tppquant.compare(folder / design, **QUICK).runs for design in ("design.csv", "tpp.csv"))
    assert found["identified"].tolist() == wanted["identified"].tolist()


def test_a_merged_pepxml_is_annotated_from_each_fraction(folder, fractions, expected):
    path = write_dialect("merged-pepxml", fractions, folder)
    assert same_result(tppquant.annotate_peptides(path, jobs=1).psms, expected).all()
    assert path.read_text().count("<tppquant_result") == len(fractions.psms)


def test_a_stored_rejection_by_the_spectrums_id_still_holds(folder, fractions, expected):
    psm = fractions.psms[row := int(np.argmax(expected["status"] == "quantified"))]
    (table := folder / "reject.tsv").write_text(f"run\tspectrum\n{psm.run}\t{psm.run} {psm.scan}\n")
    found = tppquant.quantify(write_dialect("comet", fractions, folder), reject=table, jobs=1)
    same_peak = (expected["peak"] == expected["peak"][row]) & (expected["run"] == psm.run)
    assert found.psms["rejected"].tolist() == same_peak.tolist()


def test_the_users_decoy_mark_reaches_every_command(command, tmp_path):
    folder = shutil.copytree(small_run(), tmp_path / "run")
    name = tppquant.quantify(folder / "interact.pep.xml", jobs=1).proteins["protein"][0]
    for file in ("interact.pep.xml", "interact.prot.xml"):
        (folder / file).write_text((folder / file).read_text().replace(f'"{name}"', f'"{name}~no"'))
    inputs, out = [folder / "interact.pep.xml", folder / "interact.prot.xml"], tmp_path / "out"
    assert command("run", *inputs, "--out", out, "--decoy-suffix", "~no", "--no-report", "--jobs", 1).code == 0
    for table in ("psms.tsv", "proteins.tsv"):
        found = pd.read_csv(out / table, sep="\t")
        assert (
            found["decoy"].any()
            and (found["decoy"] == (found.filter(regex="^proteins?$").iloc[:, 0] == f"{name}~no")).all()
        )
    proteins = tppquant.annotate_proteins(out / "interact.prot.xml", decoy_suffix="~no").proteins
    assert proteins["protein"][proteins["decoy"]].tolist() == [f"{name}~no"]
    assert command("proteins", out / "interact.prot.xml", "--decoy-suffix", "~no").code == 0
    outcome = command("peptides", inputs[0], "--decoy-prefix", "no~", "--jobs", 1)
    assert "no protein's name has the decoy mark 'no~'" in outcome.err


def test_a_design_may_name_one_of_the_runs_that_a_search_does_not_name(folder, fractions):
    path = write_dialect("crux-percolator", fractions, folder)
    rows = [f"{path.name},{FIRST},{condition},{channel}" for condition, channel in (("a", "light"), ("b", "heavy"))]
    (folder / "design.csv").write_text("\n".join(["file,run,condition,channel", *rows]))
    found = tppquant.compare(folder / "design.csv", **QUICK)
    assert not found.findings and found.runs["run"].tolist() == [FIRST]


def test_a_file_without_ms2_scans_stands_in_for_no_other(folder, fractions):
    keep_levels(folder / f"{FIRST}.mzML", folder / f"{FIRST}.mzML", 1)
    rows = [sage_row(psm._replace(run=f"{FIRST}_2")) for psm in only(fractions, FIRST).psms]
    with pytest.raises(tppquant.TppquantError, match="were not found"):
        tppquant.quantify(write_rows(folder / "results.sage.tsv", rows), jobs=1)
    path = write_dialect("merged-pepxml", fractions, folder)
    (folder / f"{SECOND}.mzML").unlink()
    with pytest.raises(tppquant.TppquantError, match=f"{SECOND}.* were not found"):
        tppquant.quantify(path, jobs=1)


def test_a_short_run_is_found_beside_the_one_that_the_search_is_named_after(folder, fractions, expected):
    count = int((expected["run"] == FIRST).sum()) + 25
    path = write_dialect("crux-percolator", Fractions(*(column[:count] for column in fractions)), folder)
    found = tppquant.quantify(path.rename(folder / f"{FIRST}.mzid"), jobs=1)
    assert found.psms["run"].tolist() == expected["run"][:count].tolist()


@pytest.mark.parametrize("with_ms2", [True, False])
def test_runs_of_one_name_in_two_folders(folder, fractions, expected, with_ms2):
    days = {FIRST: folder / "day1", SECOND: folder / "day2"}
    for run, day in days.items():
        day.mkdir()
        (folder / f"{run}.mzML").rename(day / "S.mzML")
        if not with_ms2:
            keep_levels(day / "S.mzML", day / "S.mzML", 1)
    rows = [sage_row(psm._replace(run=f"/gone/{days[psm.run].name}/S")) for psm in fractions.psms]
    found = tppquant.quantify(write_rows(folder / "results.sage.tsv", rows), spectra_dirs=list(days.values()), jobs=1)
    assert found.psms["run"].tolist() == [str(days[run] / "S.mzML") for run in expected["run"]]
