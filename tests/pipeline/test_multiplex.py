"""Five channels through every command, on simulated runs."""

import csv
import json

import numpy as np
import pytest
from yardstick.dialects import MZIDENTML, gather_fractions, write_dialect
from yardstick.multiplex_scores import score_multiplex
from yardstick.other_formats import fragpipe_row, plain_row, sage_row, write_rows
from yardstick.scores import protein_ratios, psm_ratios, read_rows

import tppquant
from tests.support.simulated import QUICK, small_run, small_study
from tppquant import Settings, TppquantError
from tppquant.cli import main
from tppquant.formats.searches import read_search
from tppquant.formats.settings_file import read_settings
from tppquant.formats.tables.design import read_design
from tppquant.formats.tables.workbook import meanings
from tppquant.labels.assignment import label_psms
from tppquant.labels.catalogue import named_label
from tppquant.study.design import with_named_channels

CHANNELS = tuple(f"dimethyl{shift}" for shift in range(0, 10, 2))
FEW = {"proteins": 12, "minutes": 2.5, "seed": 21}


@pytest.fixture(scope="module")
def carried(tmp_path_factory):
    """A tenfold carrier in the lightest channel, an empty one beside it, and three samples."""
    folder, out = small_run("carrier-2-da", **FEW), tmp_path_factory.mktemp("multiplex")
    files = folder / "interact.pep.xml", folder / "interact.prot.xml"
    return folder, out, tppquant.run(*files, out=out, fasta=folder / "simulated.fasta", jobs=1)


def test_tables_have_each_area_in_order_of_mass_and_ratios_to_the_lightest(carried):
    _, out, result = carried
    assert (result.label, result.channels, result.findings) == ("dimethyl-5plex", CHANNELS, [])
    for name in ("psms", "peptides", "proteins", "sites"):
        header = list(getattr(result, name))
        assert [column for column in header if column.endswith("_area")] == [f"{each}_area" for each in CHANNELS]
        ratios = [column for column in header if "_to_dimethyl" in column and column[-1].isdigit()]
        assert ratios == [f"{each}_to_dimethyl0" for each in CHANNELS[1:]]
        assert set(header) <= set(meanings("run", result, name))
    np.testing.assert_array_equal(result.proteins["heavy_to_light"], result.proteins["dimethyl8_to_dimethyl0"])
    assert "heavy is dimethyl8" in meanings("run", result, "proteins")["heavy_to_light"]
    assert "dimethyl4/dimethyl0" in (out / "report.html").read_text("utf-8")


def test_a_carrier_does_not_leak_into_its_empty_neighbour(carried):
    folder, _, result = carried
    figures = score_multiplex(folder, result)
    assert result.empty_channels == ("dimethyl2",)
    assert figures["leaked"] < 0.01 and figures["empty_bound"] < 0.05
    assert figures["within_20_percent"] > 0.85 and figures["intervals_hold"] > 0.9
    assert figures["leaked_proteins"] == 0


def test_another_reference_goes_into_the_xml_the_protein_step_and_the_settings(carried, tmp_path):
    folder, _, first = carried
    pepxml, protxml, out = folder / "interact.pep.xml", folder / "interact.prot.xml", tmp_path / "out"
    options = ["--reference-channel", "D8", "--no-report", "--jobs", "1", "--quiet"]
    assert not main(["run", str(pepxml), str(protxml), "--out", str(out), *options])
    settings = read_settings(out / "settings.json")
    assert (settings.pair, settings.reference_channel) == (("dimethyl6", "dimethyl8"), "dimethyl8")
    assert json.loads((out / "settings.json").read_bytes())["label"]["channels"] == list(CHANNELS)
    rows = read_rows(out / "psms.tsv")
    inverse = np.array([float(row["dimethyl0_to_dimethyl8"] or "nan") for row in rows])
    np.testing.assert_allclose(1 / inverse, first.psms["dimethyl8_to_dimethyl0"], rtol=1e-4)

    pepxml, protxml = out / pepxml.name, out / protxml.name
    expected = {row["spectrum"]: float(row["dimethyl6_to_dimethyl8"]) for row in rows if row["status"] == "quantified"}
    assert psm_ratios(pepxml) == pytest.approx(expected, rel=0.01)
    assert tppquant.annotate_proteins(protxml).pair == settings.pair
    expected = {row["protein"]: float(row["dimethyl6_to_dimethyl8"]) for row in read_rows(out / "proteins.tsv")}
    assert protein_ratios(protxml) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("row_of", [plain_row, sage_row, fragpipe_row, None])
def test_tables_and_mzidentml_give_the_label_and_each_psms_channel(carried, tmp_path, row_of):
    folder, _, result = carried
    fractions = gather_fractions({"run": folder}, tmp_path)
    if row_of:
        path = write_rows(tmp_path / "psm.tsv", map(row_of, fractions.psms))
    else:
        path = write_dialect(next(iter(MZIDENTML)), fractions, tmp_path)
    labelled = label_psms(read_search(path), Settings())
    # A table declares nothing, so it cannot show a channel that has no hits.
    assert labelled.label.channels in (CHANNELS, CHANNELS[:1] + CHANNELS[2:])
    assert (
        np.array(labelled.label.channels)[labelled.precursors.channel].tolist() == result.psms["identified_as"].tolist()
    )


def test_the_figure_draws_each_channel_in_a_colour_of_its_own(carried):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = carried[2]
    axes = tppquant.plot_evidence(result, int(np.nanargmax(result.psms["quality"])), axes=figure.subplots(1, 3))
    colours = {line.get_label(): line.get_color() for line in axes[0].lines}
    assert len({colours[name] for name in CHANNELS}) == 5
    assert axes[0].get_title("left").split("\n")[1].startswith("others over dimethyl0: -, ")


def test_targets_are_chosen_from_its_peptides(carried, tmp_path):
    assert not main(["targets", str(carried[1] / "peptides.tsv"), "--out", str(tmp_path / "list.csv"), "--quiet"])
    assert len((tmp_path / "list.csv").read_text().splitlines()) > 10


def test_pairs_and_turnover_say_that_they_take_fewer_channels(carried, tmp_path):
    folder = carried[0]
    with pytest.raises(TppquantError, match="two or three channels, but the label has 5"):
        tppquant.find_pairs(folder / "run.mzML", label="dimethyl-5plex")
    (tmp_path / "times.csv").write_text(f"file,time_hours\n{folder / 'interact.pep.xml'},4\n")
    with pytest.raises(TppquantError, match="but the label has 5 channels"):
        tppquant.turnover(tmp_path / "times.csv", jobs=1)


def study_design(path, spelt, left_out=""):
    """The simulator's design, with other names for its channels."""
    folder = small_study(
        "study-5plex", changed=0.25, scenario=FEW | {"proteins": 8, "minutes": 2}, replicates=2, label_swap=not left_out
    )
    names = dict(zip(("light", *CHANNELS[1:-1], "heavy"), spelt, strict=True))
    rows = [
        row | {"file": folder / row["file"], "channel": names[row["channel"]]}
        for row in read_rows(folder / "design.tsv")
    ]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(row for row in rows if row["condition"] != left_out)
    return folder, path


def test_a_study_with_swapped_channels_finds_its_changes_and_its_sdrf_is_a_design(tmp_path, monkeypatch):
    monkeypatch.setattr("tppquant.study.transfers._ENOUGH_DECOYS", 200)  # they are most of a small study's time
    folder, design = study_design(tmp_path / "design.csv", ["0", "d2", "Dimethyl +4", "DIMETHYL6", "dimethyl8"])
    result = tppquant.compare(design, out=tmp_path / "out", report=False, jobs=1)
    truth = {row["protein"]: row for row in read_rows(folder / "truth_proteins.tsv")}
    proteins = result.proteins
    true = [
        float(truth[name][contrast[0]])
        for name, contrast in zip(proteins["protein"], proteins["contrast"], strict=True)
    ]
    assert len(true) == 4 * 8 and np.mean(np.abs(proteins["log2_fold_change"] - true) < 0.4) > 0.9
    assert np.isfinite(result.measurements["transfer_q_value"]).sum() > 10
    ratios = [name for name in tppquant.ratio_matrix(result) if name.startswith("log2_")]
    assert ratios == [f"log2_{condition}_{each}_over_A_{each}" for condition in "BCDE" for each in "12"]
    assert len({row["Run"] for row in csv.DictReader((tmp_path / "out" / "msstats.csv").open())}) == 10

    (sdrf,) = (tmp_path / "out").glob("*sdrf*")
    labels = [row["comment[label]"] for row in read_rows(sdrf)]
    assert labels[:5] == [f"NT=DIMETHYL{2 * step};AC=PRIDE:{848 + step:07d}" for step in range(5)]
    again = with_named_channels(read_design(sdrf, [folder]), named_label(result.label))
    assert [row.channel for row in again.rows] == [*CHANNELS] * 2


def test_a_reference_channel_need_not_be_listed_and_a_wrong_name_is_refused(tmp_path):
    folder, design = study_design(tmp_path / "design.csv", CHANNELS, left_out="E")
    result = tppquant.compare(
        design, settings=Settings(reference_channel="8"), out=tmp_path / "out", report=False, **QUICK
    )
    assert result.samples["condition"].tolist() == [*"ABCD", "reference"] * 2
    assert all("_over_reference" in name for name in tppquant.ratio_matrix(result) if name.startswith("log2_"))
    assert len(read_rows(next((tmp_path / "out").glob("*sdrf*")))) == 10
    for name, cause in (("d3", "the channel is d3, .*its channels are dimethyl0, "), ("", "state its `channel`")):
        design.write_text(f"file,condition,channel\n{folder / 'mix_1.pep.xml'},A,{name}\n")
        with pytest.raises(TppquantError, match=f"row 2: {cause}"):
            tppquant.compare(design, **QUICK)
