"""MaxQuant's `Labeling state` says which channel a PSM is, where its mass alone does not."""

import numpy as np
import pandas as pd
import pytest
from yardstick import chemistry, simulate
from yardstick.chemistry import swap
from yardstick.mzml import write_mzml
from yardstick.other_formats import Psm, maxquant_row, write_rows
from yardstick.scenarios import SMALL, Scenario

import tppquant
from tests.formats.searches.test_maxquant import CAM, assert_sites, read, search
from tests.support.documents import saved
from tppquant import Settings
from tppquant.errors import TppquantError
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import label_psms
from tppquant.status import Status

K4, K6, K8, R6, R10 = {"K": 4.025107}, {"K": 6.020129}, {"K": 8.014199}, {"R": 6.020129}, {"R": 10.008269}
STATES = {
    "Arg6, Lys6": [R6, K6],
    "Lys6, Arg6": [K6, R6],
    "Arg10, Lys8": [R10, K8],
    "Arg6, heavy": [R6, K8 | R10],
    "lysine alike in both": [K4, K4 | R10],
    "none, Arg6, Lys6": [{}, R6, K6],
    "none, Lys8, Lys4 and Arg10": [{}, K8, K4 | R10],
    "none, Lys8 alone": [{}, K8],
}


@pytest.mark.parametrize("name", STATES)
@pytest.mark.parametrize("unstated", ["-1", ""])
def test_each_psm_is_in_the_channel_of_its_state(tmp_path, name, unstated):
    states = STATES[name]
    psms = list(search([CAM | each for each in states]))
    state = np.arange(len(psms)) % len(states)
    added_da = np.array([[sum(own.get(site, 0) for site in psm.sequence) for own in states] for psm in psms])
    apart = np.diff(np.sort(added_da)).min(axis=1) > 0.5
    rows = {at: {"Labeling state": unstated if at % 7 == 0 and apart[at] else state[at]} for at in range(len(psms))}
    found = read(tmp_path, psms, rows)
    assert_sites(found, psms)
    labelled = label_psms(found, Settings())
    assert labelled.status.tolist() == np.where(apart, 0, Status.NO_LABEL_SITE).tolist()
    assert labelled.precursors.channel[apart].tolist() == state[apart].tolist()
    masses_da = labelled.precursors.mass_da
    assert masses_da - masses_da[:, :1] == pytest.approx(added_da - added_da[:, :1], abs=1e-4)
    assert label_psms(found, Settings(label=labelled.label.name)).label == labelled.label


def test_states_that_only_fall_in_mass_are_called_by_their_mass(tmp_path):
    psms = list(search([CAM | K8 | R10, CAM]))
    labelled = label_psms(read(tmp_path, psms, {at: {"Labeling state": at % 2} for at in range(240)}), Settings())
    assert labelled.label.name == "silac-k8r10" and labelled.precursors.channel.tolist() == [1, 0] * 120


def test_medium_against_heavy_is_a_triplex_without_its_light_channel(tmp_path):
    psms = list(search([CAM | K4 | R6, CAM | K8 | R10]))
    labelled = label_psms(read(tmp_path, psms, {at: {"Labeling state": at % 2} for at in range(240)}), Settings())
    assert labelled.label.name == "silac-triplex" and labelled.precursors.channel.tolist() == [1, 2] * 120


def test_a_label_that_contradicts_the_states_is_warned_of(tmp_path):
    found = read(tmp_path, list(search([CAM | R6, CAM | K6])), {at: {"Labeling state": at % 2} for at in range(240)})
    note = label_psms(found, Settings(label="silac-k6r6")).notes[-1]
    assert "may be wrong" in note and "light has R +6.0201, heavy has K +6.0201" in note
    with pytest.raises(TppquantError, match="quadratic"):
        label_psms(found, Settings(method="quadratic"))


def test_a_real_search_of_arg6_against_lys6(shared):
    path = shared / "formats/identifications/maxquant-arg6-vs-lys6.msms.txt"
    if not path.exists():
        pytest.skip("needs the public file")
    table, labelled = pd.read_csv(path, sep="\t"), label_psms(read_search(path), Settings())
    state, more_lysines = table["Labeling State"], table["Sequence"].str.count("K") - table["Sequence"].str.count("R")
    masses_da = labelled.precursors.mass_da
    assert labelled.precursors.channel.tolist() == state.tolist()
    assert masses_da[np.arange(len(state)), state] == pytest.approx(table["Mass"].to_numpy(), abs=1e-3)
    assert np.diff(masses_da)[:, 0] == pytest.approx(6.020129 * more_lysines.to_numpy(), abs=1e-4)


def simulated_search(folder, monkeypatch, first, second):
    """Returns msms.txt and each PSM's true ratio of the second state to the first."""
    undone = {site: {atom: -count for atom, count in atoms.items()} for site, atoms in first.items()}
    gains = {site: chemistry.add([(second.get(site, {}), 1), (undone.get(site, {}), 1)]) for site in first | second}
    monkeypatch.setitem(chemistry.LABELS, "states", chemistry.Label(first, gains, ""))
    run = simulate(Scenario("states", (0.2, 0.5, 2, 5), **SMALL, wrong_identifications=0))
    rows, queries = [], write_mzml(run, folder / "run.mzML")
    for query in queries:
        match = query.match
        state = int(abs(run.sample.mass[0, run.sample.sequences.index(match.sequence)] - match.mass) > 0.1)
        psm = Psm(
            "run", query.scan, query.seconds, match.charge, match.sequence, {}, match.mass, match.mass, [], "A", 1
        )
        rows.append(maxquant_row(psm._replace(proteins=[f"P{match.protein}"])) | {"Labeling state": state})
    return write_rows(folder / "msms.txt", rows), np.array([query.match.ratios[0] for query in queries])


@pytest.mark.parametrize("method", ["auto", "sum"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"R": swap(C=6)}, {"K": swap(C=6)}),
        ({"R": swap(C=6)}, {"K": swap(C=6, N=2), "R": swap(C=6, N=4)}),
    ],
)
def test_the_ratio_is_state_1_over_state_0(tmp_path, monkeypatch, first, second, method):
    path, truth = simulated_search(tmp_path, monkeypatch, first, second)
    psms = tppquant.run(path, out=tmp_path / "out", settings=Settings(method=method), jobs=1).psms
    error = np.log(psms["heavy_to_light"] / truth)
    for ending in "KR":
        own = error[[each.endswith(ending) for each in psms["peptide"]] & (psms["status"] != "no_label_site")]
        assert len(own) > 50 and np.mean(np.abs(own) < 0.25) > 0.85 and abs(np.nanmedian(own)) < 0.03


def test_pairs_cannot_tell_crossed_channels_apart(tmp_path, monkeypatch):
    path, _ = simulated_search(tmp_path, monkeypatch, {"R": swap(C=6)}, {"K": swap(C=6)})
    with pytest.raises(TppquantError, match="only a sequence tells"):
        tppquant.find_pairs(tmp_path / "run.mzML", pepxml=path, jobs=1)


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("evidence.txt", "Sequence,Modified sequence,Raw file,Charge,m/z,Mass,MS/MS count,MS/MS scan number,Reverse"),
        ("msmsScans.txt", "Raw file,Scan number,Identified,m/z,Mass,Charge,Scan event number,Modified sequence"),
        ("allPeptides.txt", "Raw file,Charge,Mass,Min scan number,Max scan number,Modified sequence,MS/MS Count"),
        ("msScans.txt", "Raw file,Scan number,Scan index,Retention time,Cycle time,Ion injection time"),
        ("peptides.txt", "Sequence,Amino acid before,Amino acid after,Mass,Proteins,Leading razor protein,Charges"),
        ("modificationSpecificPeptides.txt", "Sequence,Modifications,Mass,Proteins,Unique (Groups),Evidence IDs"),
        ("proteinGroups.txt", "Protein IDs,Majority protein IDs,Peptides,Ratio H/L,Reverse"),
        ("table of modified sites", "Proteins,Positions within proteins,Localization prob,Charge,m/z"),
        ("summary.txt", "Raw file,Enzyme,MS,MS/MS,MS/MS Submitted,MS/MS Identified"),
    ],
)
def test_another_of_its_tables_is_named_whatever_the_file_is_called(tmp_path, name, headings):
    text = headings.replace(",", "\t") + "\n" + "\t".join("1" for _ in headings.split(",")) + "\n"
    with pytest.raises(TppquantError, match=rf"table\.txt: this is MaxQuant's {name}\. Give its msms\.txt"):
        read_search(saved(tmp_path, text, "table.txt"))
