"""The evidence behind a study's measurements: its plots, what each row counts for, and the rejection of a transfer."""

import os
import shutil
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from yardstick.scenarios import SMALL
from yardstick.screens import Screen, write_screen
from yardstick.turnover import Series

import tppquant
from tests.support.reports import unpacked
from tests.support.searches import QUERY, faims_run, with_queries, write_search
from tests.support.simulated import scratch_folder, small_run, small_series, small_study
from tppquant import Settings, StudySettings, TppquantError
from tppquant.engine import psms as engine
from tppquant.formats.tables.rejections import read_rejections
from tppquant.pipeline.steps import evidence
from tppquant.rollup.reasons import Reason
from tppquant.study.interest import ions_by_interest

FEW = {"proteins": 10, "minutes": 2.5}


def faims_study():
    folder = scratch_folder()
    sources = {volts: small_run("unlabelled", proteins=10, seed=seed) for seed, volts in enumerate((-45, -65), 1)}
    for name, step in (("a", 1), ("b", 2)):
        summary = faims_run(folder, name, sources)
        write_search(folder, sources[-45], [with_queries(summary, QUERY.findall(summary)[::step])], f"{name}.pep.xml")
    (folder / "design.tsv").write_text("file\tcondition\na.pep.xml\ta\nb.pep.xml\tb\n")
    return folder, {"settings": Settings(label="none")}


def screen_study():
    """Its charge states keep their own ratios, so that each row's areas are those of one fit."""
    scenario = replace(Screen.scenario, **SMALL)
    write_screen(Screen(scenario, compounds=("A", "B"), replicates=1), folder := scratch_folder())
    return folder, {"settings": Settings(pool_charges=False), "fasta": folder / "simulated.fasta"}


def silac_study():
    return small_study("study-silac", replicates=2, changed=0.2, fold_change=8, scenario=FEW), {}


@cache
def study(kind):
    return {"faims": faims_study, "screen": screen_study, "silac": silac_study}[kind]()


def compare(kind, out, folder=None, **options):
    """The result, the evidence that its page is given, and how many sets of ions were fitted. Few decoys save time."""
    own, usual = study(kind)
    options = usual | {"study_settings": StudySettings(transfer_fdr=0.05), "jobs": 1} | options
    with (
        patch("tppquant.study.transfers._ENOUGH_DECOYS", 300),
        patch("tppquant.report.study_page.study_report", return_value="") as page,
        patch.object(engine, "measure", wraps=engine.measure) as fits,
    ):
        result = tppquant.compare((folder or own) / "design.tsv", out=out, **options)
    return result, page.call_args and page.call_args.args[1], fits.call_count


@cache
def first(kind):
    return *compare(kind, out := scratch_folder()), out


def again(kind, tmp_path, rejecting=None, **options):
    shutil.copytree(first(kind)[3] / "finished_runs", tmp_path / "out/finished_runs", dirs_exist_ok=True)
    if rejecting is not None:
        pd.DataFrame(rejecting).to_csv(options.setdefault("reject", tmp_path / "rejected.tsv"), sep="\t", index=False)
    return compare(kind, tmp_path / "out", **options)


def curves(packed, channels):
    """The seconds and the fitted chromatograms of each measurement."""
    found = []
    for block in map(unpacked, packed.blocks):
        ends = np.cumsum(block["scans"])[:-1]
        found += zip(np.split(block["seconds"], ends), np.split(block["fitted"], channels * ends), strict=True)
    return [(found[at][0], found[at][1].reshape(channels, -1)) if at >= 0 else None for at in packed.place]


def against(rows):
    return rows.assign(reject="peak")[["reject", "run", "spectrum", "peptide", "modified_peptide", "charge"]]


@pytest.mark.parametrize("kind", ["faims", "screen"])
def test_each_plot_integrates_to_its_rows_areas_and_peaks_at_its_apex(kind):
    result, packed, *_ = first(kind)
    rows, plots = pd.DataFrame(result.measurements), curves(packed, len(result.channels))
    assert (packed.place >= 0).all() and (rows["source"] == "transferred").sum() > 40
    larger, usual_scans = 0, np.median([len(seconds) for seconds, _ in plots])
    for number, row in rows[rows["used"]].iterrows():
        (seconds, fitted), area = plots[number], row[[f"{name}_area" for name in result.channels]].to_numpy(float)
        share = np.trapezoid(fitted, seconds)[area > 0] / area[area > 0]
        assert share.min() > 0.92 and not fitted[area == 0].any(), number  # isotopes under 5% of the tallest are not in
        larger += share.max() > 1.005
        assert abs(seconds[fitted.sum(axis=0).argmax()] - row["apex_seconds"]) < row["fwhm_seconds"] / 2
        # The scans lie around where the fit started, which for an identified label-free ion is its apex.
        if kind == "faims" and len(seconds) >= usual_scans:
            start = row["apex_seconds" if row["source"] == "identified" else "sought_seconds"]
            assert np.median(seconds) == pytest.approx(start, abs=2.0), number
    assert larger <= (0 if kind == "faims" else 3)  # with a label, a second hump is drawn and is no part of the area


def test_a_transfer_that_started_from_its_other_channel_is_among_them():
    fits = first("screen")[0].refits
    assert (fits.fit[fits.transferred] % 2).any()


def test_an_identified_row_names_its_psm():
    result = first("silac")[0]
    rows = pd.DataFrame(result.measurements)
    assert ((rows["spectrum"] == "") == (rows["source"] == "transferred")).all()
    psms = pd.DataFrame(tppquant.quantify(result.runs["file"][0], jobs=1).psms)
    both = rows.query("run == 'mix_1' and used").merge(psms, on=["spectrum", "modified_peptide", "charge"])
    assert len(both) == result.runs["identified"][0]
    np.testing.assert_allclose(both["light_area_x"], both["light_area_y"])
    np.testing.assert_allclose(both["sought_seconds"], both["retention_seconds"])


def test_a_study_without_a_report_keeps_no_plots_and_gets_the_same_ones_later(tmp_path):
    expected, packed, fits, out = first(kind := "faims")
    result, _, fits_without = compare(kind, tmp_path, report=False)
    assert fits == fits_without
    assert 2 * len(list(tmp_path.glob("finished_runs/*"))) == len(list(out.glob("finished_runs/*")))
    np.testing.assert_equal(result.measurements, expected.measurements)
    for later, block in zip(compare(kind, tmp_path)[1].blocks, packed.blocks, strict=True):
        for values, kept in zip(unpacked(later).values(), unpacked(block).values(), strict=True):
            np.testing.assert_allclose(values, kept, 0.01)  # the last bit of a curve may depend on its batch
    assert compare(kind, tmp_path)[2] == 0


def test_the_hits_come_first_and_each_gets_its_best_ion_before_any_a_second(tmp_path, monkeypatch):
    result = first("silac")[0]
    truth = pd.read_csv(study("silac")[0] / "truth_proteins.tsv", sep="\t")
    changed = set(truth["protein"][truth["treated"] != 0])
    order = pd.DataFrame(result.peptide_matrix).assign(reason=result.ion_reasons).iloc[ions_by_interest(result)]
    assert sorted(order.index) == list(range(len(order))) and len(changed) == 2
    assert set(order["protein"][:2]) == changed == set(order["protein"][2:4])
    hits = order["protein"].isin(changed).sum()
    assert set(order["protein"][:hits]) == changed
    assert order["protein"][hits:][:8].nunique() == 8

    monkeypatch.setattr(evidence, "EVIDENCE_BYTES", room := len(first("silac")[1].blocks[0]) + 100)
    _, packed, fits = again("silac", tmp_path)
    kept = packed.place >= 0
    assert sum(map(len, packed.blocks)) <= room and kept.sum() == 200 < len(kept) and not fits
    assert kept[np.isin(result.measurements["ion"], order.index[:90])].all()
    assert (again("silac", tmp_path, all_evidence=True)[1].place >= 0).all()


def test_a_screens_bounds_beyond_fourfold_come_first():
    result = first("screen")[0]
    sites = pd.DataFrame(result.sites).assign(site=lambda rows: rows.index % len(result.site_matrix["protein"]))
    hits = set(sites["site"][sites["log2_fold_change"].fillna(sites["log2_ci_high"]) < -2])
    assert hits and hits <= set(result.site_of_ion[ions_by_interest(result)[: 2 * len(hits)]])


def test_a_site_has_a_value_in_the_runs_where_a_measurement_counts_for_it():
    result = first("screen")[0]
    site, measurement, counts = result.site_measurements
    runs, peptides = (result.measurements[name][measurement] for name in ("run", "modified_peptide"))
    assert all(form in result.sites["peptides"][at].split(";") for form, at in zip(peptides, site, strict=True))
    assert not counts.all() and first("silac")[0].site_measurements is None
    for run, samples in pd.DataFrame(result.samples).groupby("runs"):
        valued = np.isfinite([result.site_matrix[f"log2_{name}"] for name in samples["sample"]]).any(axis=0)
        assert set(site[counts & (runs == run)]) == set(np.flatnonzero(valued))


def test_a_transfer_is_rejected_with_the_other_charges_on_its_peak_and_nothing_is_fitted_again(tmp_path):
    before = pd.DataFrame(first("silac")[0].measurements).query("used")
    peaks = before.groupby(["run", "modified_peptide"])
    together = before[(peaks["ion"].transform("size") > 1) & (peaks["apex_seconds"].transform(np.ptp) < 2)]
    named = together.query("source == 'transferred'").drop_duplicates(["run", "modified_peptide"])
    identified = before.query("source == 'identified'")[:1].assign(spectrum="")
    result, packed, fits = again("silac", tmp_path, against(pd.concat([named, identified])))
    after = pd.DataFrame(result.measurements)
    meant = [after.index[(after["run"] == row.run) & (after["peptide"] == row.peptide)] for row in named.itertuples()]
    assert [rows.tolist() for rows in result.rejected_measurements()] == [*(rows.tolist() for rows in meant), []]
    rejected = after[after["rejected"]]
    assert set(rejected.index) == set(np.concatenate(meant)) and not rejected["used"].any()
    assert set(rejected["source"]) == {"identified", "transferred"}
    assert set(result.measurement_reasons[rejected.index]) == {Reason.REJECTED}
    assert not fits and (packed.place >= 0).all()
    assert f"nothing was rejected for: {len(named) + 2}." in " ".join(result.notes)

    saved = pd.DataFrame([each._asdict() for each in result.rejections.decisions]).drop(columns="row")
    saved.to_csv(tmp_path / "saved.csv", index=False)
    assert read_rejections(tmp_path / "saved.csv").decisions == result.rejections.decisions
    single = tppquant.quantify(result.runs["file"][0], reject=tmp_path / "saved.csv", jobs=1)
    assert not single.psms["rejected"].any() and "only compare" in " ".join(single.notes)


def test_a_marked_table_of_measurements_rejects_those_peaks_and_none_comes_back(tmp_path):
    before = pd.DataFrame(first("silac")[0].measurements)
    marked = before["used"] & (before["run"] == "mix_1") & (before.index % 9 == 0)
    result = again("silac", tmp_path, before.assign(rejected=marked))[0]
    after = pd.DataFrame(result.measurements)
    assert {each.reject for each in result.rejections.decisions} == {"peak"}
    assert set(np.concatenate(result.rejected_measurements())) == set(np.flatnonzero(after["rejected"]))
    near = after.merge(before[marked], on=["run", "modified_peptide"]).query("abs(apex_seconds_x - apex_seconds_y) < 3")
    assert near["rejected_x"].all() and len(near.query("source_x == 'transferred' and source_y == 'identified'")) > 3


@pytest.mark.parametrize("row", ["peak,,AMK,2", "peak,a,,2", "peak,a,AMK,", "peak,a,AMK,two", "peak,a,AMK,0"])
def test_a_transfer_needs_its_run_its_peptide_and_its_charge(tmp_path, row):
    (tmp_path / "r.csv").write_text(f"reject,run,peptide,charge\npeptide,,GGK,any\n{row}\n")
    with pytest.raises(TppquantError, match=r"row 3: a peak needs .* its run, peptide and charge"):
        read_rejections(tmp_path / "r.csv")


def drawn(result, name, **which):
    (axes,) = tppquant.plot_evidence(result, name, axes=Figure().subplots(), **which)
    return axes.get_title("left").split("\n"), {line.get_label(): line.get_ydata() for line in axes.lines}


@pytest.mark.parametrize("source", ["identified", "transferred"])
def test_a_figure_has_the_curves_of_the_report(source):
    result, packed, *_ = first("screen")
    row = next(
        pd.DataFrame(result.measurements).query("source == @source and light_area > 0 < heavy_area").itertuples()
    )
    title, lines = drawn(result, row.peptide, run=row.run, charge=row.charge)
    assert title[0] == f"{row.modified_peptide} {row.charge}+" and title[1].split()[::2] == [source, row.run]
    assert float(title[2].removeprefix("heavy/light ")) == pytest.approx(row.heavy_area / row.light_area, 0.005)
    np.testing.assert_allclose([lines["light fit"], lines["heavy fit"]], curves(packed, 2)[row.Index][1], 0.005, 1e-3)
    assert drawn(result, row.Index)[0] == title


def test_a_point_of_a_time_series_is_drawn_with_its_ratio():
    folder = small_series(scenario=replace(Series().scenario, **SMALL | FEW), times_hours=(3, 24))[1]
    result = tppquant.turnover(folder / "design.tsv", settings=Settings(pool_charges=False), jobs=1)
    points = pd.DataFrame(result.points).query("time_hours == 24 and status == 'quantified' and quality > 0.9")
    for point in points[:5].itertuples():
        title, lines = drawn(result, point.modified_peptide, sample=point.sample)
        assert title[:2] == [f"{point.modified_peptide} {point.charge}+", f"identified in {point.run}, at 24 h"]
        assert lines["heavy fit"].sum() / lines["light fit"].sum() == pytest.approx(point.new_to_old, 0.1)
    assert drawn(result, point.proteins, run=point.run)[0][1] == title[1]


def test_a_protein_is_one_peptide_in_each_sample_and_what_cannot_be_drawn_is_explained(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(study("silac")[0], tmp_path / "study"))
    result = compare("silac", None, folder.relative_to(folder), study_settings=StudySettings(transfer=False))[0]
    monkeypatch.chdir(tmp_path)
    name = result.protein_matrix["protein"][0]
    result.protein_matrix["gene"][0] = "ACTB;ACTG1"
    one, two = drawn(result, "Actg1", sample="treated_1")[0], drawn(result, name.split("|")[1], run="mix_2")[0]
    assert one[0] == two[0] and (one[1], two[1]) == ("identified in mix_1", "identified in mix_2")
    assert one[0].split()[0] in result.peptide_matrix["modified_peptide"][result.peptide_matrix["protein"] == name]

    lone = pd.DataFrame(result.measurements).drop_duplicates("peptide", keep=False).query("run == 'mix_1'").iloc[0]
    os.utime(folder / "mix_1.mzML", (0, 0))
    (folder / "mix_2.mzML").unlink()
    for peptide, which, cause in [
        ("NOTHERE", {}, "there is no peptide, gene or protein NOTHERE"),
        (-1, {}, "there is no row -1"),
        (name, {"run": "mix"}, "there is no run mix; its runs are mix_1, mix_2"),
        (name, {"sample": "treated"}, "there is no sample treated"),
        (lone["peptide"], {"run": "mix_2"}, "was not measured in run mix_2. It was in mix_1"),
        (name, {"run": "mix_1"}, "mix_1.mzML: it has changed"),
        (name, {"run": "mix_2"}, "mix_2.mzML: it was moved or deleted"),
    ]:
        with pytest.raises(TppquantError, match=cause):
            drawn(result, peptide, **which)
