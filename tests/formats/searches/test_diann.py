"""DIA-NN's report in its versions, with and without its log. The masses are pyteomics's."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics.mass import fast_mass
from yardstick.dia import write_report

from tppquant import Settings, TppquantError
from tppquant.formats.searches import read_search
from tppquant.formats.searches.diann.sequences import peptide_starts, read_sequence
from tppquant.formats.tables import large
from tppquant.labels.assignment import label_psms
from tppquant.labels.modified_sites import modified_sites
from tppquant.status import Status

PEPTIDES = ["ELVISLIVESK", "AGFAGDDAPR", "SAMPLEKTIDEK", "VATVSLPR"]
MTRAQ = {"0": {"n": 140.094963, "K": 140.094963}, "4": {"n": 144.102063, "K": 144.102063}}
MTRAQ["8"] = {"n": 148.109162, "K": 148.109162}
SILAC = {"L": {"K": 0, "R": 0}, "H": {"K": 8.014199, "R": 10.008269}}
DIMETHYL = {str(round(da)): dict.fromkeys("nK", 28.0313 + da) for da in (0, 2.012553, 4.025107, 6.03766, 8.04437)}
SILAC_LOG = "diann.exe --f D:\\a b\\run.raw --fixed-mod SILAC,0.0,KR,label --channels "
SILAC_LOG += "SILAC,L,KR,0:0\\; SILAC,H,KR,8.014199:10.008269 --original-mods\nThread number set to 8\n"


def row(sequence, text=None, added_da=0.0, **cells):
    usual = {
        "Run": "run", "Channel": "", "Modified.Sequence": text or sequence, "Precursor.Charge": 2,
        "Precursor.Mz": (fast_mass(sequence) + added_da) / 2 + 1.00727647, "Protein.Group": "P1", "Protein.Ids": "P1",
        "Genes": "", "RT": 10.0, "RT.Start": 9.9, "RT.Stop": 10.2, "Q.Value": 0.001, "Global.Q.Value": 0.002,
        "Channel.Q.Value": 0.004, "Global.PG.Q.Value": 0.003, "Decoy": 0, "Precursor.Quantity": 1.0,
        "PTM.Site.Confidence": 0.0, "Site.Occupancy.Probabilities": "", "Protein.Sites": "",
    }  # fmt: skip
    return usual | {name.replace("_", "."): value for name, value in cells.items()}


def labelled(tag, channels, version=2, peptides=PEPTIDES, times=1):
    for sequence in peptides:
        for name, shifts in channels.items():
            tags = {site: f"({tag}-{site}-{name})" if version == 1 else f"({tag})" * times for site in shifts}
            text = tags.get("n", "") + "".join(residue + tags.get(residue, "") for residue in sequence)
            added_da = sum(shifts.get(site, 0) for site in f"n{sequence}")
            yield row(sequence, text, added_da, Channel=name if version == 2 else "")


def read(folder, rows, log="", name="report.tsv", without=()):
    write_report(({key: value for key, value in each.items() if key not in without} for each in rows), folder / name)
    if log:
        (folder / "report.log.txt").write_text(log, "utf-8")
    return read_search(folder / name)


def label_of(psms):
    found = label_psms(psms, Settings())
    assert not found.status.any()
    return found.label


@pytest.mark.parametrize("name", ["report.tsv", "report.parquet"])
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("tag", "channels", "label"),
    [("mTRAQ", MTRAQ, "mtraq-triplex"), ("UniMod:888", MTRAQ, "mtraq-triplex"), ("Mine", SILAC, "silac-k8r10")],
)
def test_the_masses_give_the_label_and_a_precursor_is_one_row(tmp_path, name, version, tag, channels, label):
    psms = read(tmp_path, labelled(tag, channels, version), name=name)
    assert psms.sequence.tolist() == PEPTIDES and psms.channel_names == tuple(channels)
    assert label_of(psms).name == label and not psms.notes
    assert (psms.retention_seconds[0], psms.first_seconds[0], psms.last_seconds[0]) == pytest.approx((600, 594, 612))


def test_five_channels_keep_their_names(tmp_path):
    shifts = {"a": 0, "b": 2.0126, "c": 4.0251, "d": 6.0377, "e": 8.0444}
    channels = {name: dict.fromkeys("nK", 28.0313 + da) for name, da in reversed(shifts.items())}
    assert label_of(read(tmp_path, labelled("Dimethyl", channels))).channels == tuple(shifts)


def test_a_repeated_tag_counts_once(tmp_path):
    assert label_of(read(tmp_path, labelled("SILAC", SILAC, times=3))).name == "silac-k8r10"


@pytest.mark.parametrize("version", [1, 2])
def test_the_log_gives_a_label_that_the_report_cannot(tmp_path, version):
    psms = read(tmp_path, labelled("SILAC", SILAC, version), SILAC_LOG, without=["Precursor.Mz"])
    assert label_of(psms).name == "silac-k8r10" and psms.searches[0].spectra == "D:\\a b\\run.raw"
    before_the_pulse = read(tmp_path, labelled("SILAC", {"L": SILAC["L"]}, version), SILAC_LOG)
    assert label_of(before_the_pulse).name == "silac-k8r10"


def test_the_log_gives_the_label_where_all_channels_have_one_mz(tmp_path):
    psms = read(tmp_path, labelled("SILAC", dict.fromkeys("LH", SILAC["L"])), SILAC_LOG)
    assert label_of(psms).name == "silac-k8r10"


def test_the_masses_overrule_the_log_of_another_search(tmp_path):
    psms = read(tmp_path, labelled("SILAC", SILAC | {"H": dict.fromkeys("KR", 6.020129)}), SILAC_LOG)
    assert label_of(psms).name == "silac-k6r6" and "report.log.txt has other channels" in psms.notes[0]


def test_without_masses_or_a_log_only_a_reagent_is_known_by_its_channels(tmp_path):
    assert label_of(read(tmp_path, labelled("mTRAQ", MTRAQ, 1), without=["Precursor.Mz"])).name == "mtraq-triplex"
    with pytest.raises(TppquantError, match=r"report\.log\.txt .* \(SILAC\) weighs in the channels H, L.* --label"):
        label_of(read(tmp_path, labelled("SILAC", SILAC, 1), without=["Precursor.Mz"]))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("tag", "channels", "label"),
    [
        ("SILAC", SILAC, "silac-k8r10"),
        ("SILAC", SILAC, "silac-triplex"),
        ("Mine", {"Light": SILAC["L"], "Heavy": SILAC["H"]}, "K=8.0142,R=10.0083"),
        ("Dimethyl", DIMETHYL, "dimethyl-5plex"),
        ("Dimethyl", {"L": DIMETHYL["0"], "M": DIMETHYL["4"], "H": DIMETHYL["8"]}, "nK=4.0251/8.0444"),
        ("Mine", {"L": MTRAQ["0"], "H": MTRAQ["8"]}, "nK@140.09496=8.0142"),
    ],
)
def test_a_stated_label_stands_in_for_the_log(tmp_path, version, tag, channels, label):
    rows = list(labelled(tag, channels, version))
    for at, each in enumerate(rows):  # the heaviest is the strongest, and each has a time of its own
        each |= {"Precursor.Quantity": at, "RT": 10 + at % len(channels) / 60}
    for each in rows[: len(channels)]:
        each["Modified.Sequence"] = each["Modified.Sequence"].replace("VIS", "VIS(UniMod:21)")
        each["Precursor.Mz"] += 79.966331 / 2
    found = label_psms(read(tmp_path, rows, without=["Precursor.Mz"]), Settings(label=label))
    assert not found.status.any() and found.psms.channel_names == tuple(channels)
    assert (found.precursors.channel == len(found.label.channels) - 1).all()
    for place in (0, -1):
        expected_mz = [each["Precursor.Mz"] for each in rows[place % len(channels) :: len(channels)]]
        assert found.precursors.mass_da[:, place] / 2 + 1.00727647 == pytest.approx(expected_mz, abs=2e-4)
    assert found.psms.channel_seconds[0] == pytest.approx(600 + np.arange(len(channels)), abs=1e-3)


@pytest.mark.parametrize(
    ("tag", "channels", "label", "cause"),
    [
        ("SILAC", {"A": SILAC["L"], "B": SILAC["H"]}, "silac-k8r10", "no channel called A, only light, heavy"),
        ("SILAC", SILAC | {"M": SILAC["H"]}, "silac-k8r10", "no channel called M"),
        ("SILAC", SILAC | {"heavy": SILAC["H"]}, "silac-k8r10", "H and heavy are both its channel heavy"),
        ("SILAC", SILAC, "silac-k8", "the tag is on R, where it has none"),
        ("SILAC", SILAC, "none", "the tag is on K"),
        ("Dimethyl", DIMETHYL, "dimethyl-triplex", "no channel called 2"),
        ("Dimethyl", {"L": MTRAQ["0"], "H": MTRAQ["8"]}, "mtraq-8", "its reagent weighs 140.0950"),
        ("Mine", {"L": MTRAQ["0"], "H": MTRAQ["8"]}, "nK=8.0142", "lacks the reagent's own mass"),
    ],
)
def test_a_stated_label_is_not_matched_by_guessing(tmp_path, tag, channels, label, cause):
    psms = read(tmp_path, labelled(tag, channels, 1), without=["Precursor.Mz"])
    with pytest.raises(TppquantError, match=rf"report\.tsv: .*{cause}"):
        label_psms(psms, Settings(label=label))


def test_options_copied_from_the_manual_with_its_hyphens_are_read(tmp_path):
    log = "--fixed-mod Mine, 28.0313, nK\n--channels Mine,L,nK,0:0; Mine,H,nK,4.0251:4.0251".replace("-", "\N{HYPHEN}")
    rows = labelled("Mine", {"L": DIMETHYL["0"], "H": DIMETHYL["4"]}, 1)
    assert label_of(read(tmp_path, rows, log, without=["Precursor.Mz"])).name == "dimethyl-4"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("listed", ["", "; SILAC,X,KR,16.03:20.02"])
def test_the_log_names_the_decoy_channel(tmp_path, version, listed):
    log = SILAC_LOG.replace(" --original", f"{listed} --decoy-channel SILAC,X,KR,16.03:20.02 --original")
    psms = read(tmp_path, labelled("SILAC", SILAC | {"X": {"K": 16.03, "R": 20.02}}, version), log)
    assert psms.channel_names == ("L", "H") and len(psms) == len(PEPTIDES) and not psms.notes


@pytest.mark.parametrize(
    "log",
    [
        "--channels Dimethyl,0,nK,0:0; Dimethyl,4,nK,4.0251:4.0251 --decoy-channel Dimethyl,8,nK,8.05:8.05",
        "--fixed-mod mTRAQ,140.094963,nK --channels mTRAQ,0,nK,0:0; mTRAQ,4,nK,4.0071:4.0071",
        SILAC_LOG,
    ],
)
def test_the_log_of_another_label_gets_a_note_and_takes_no_channel_away(tmp_path, log):
    psms = read(tmp_path, labelled("mTRAQ", MTRAQ), log)
    assert label_of(psms).name == "mtraq-triplex" and "report.log.txt has other channels" in psms.notes[0]


def test_channels_that_have_lost_their_names_are_refused(tmp_path):
    rows = [each | {"Precursor.Quantity": at} for at, each in enumerate(labelled("SILAC", SILAC))]
    for without in (["Channel"], ["Channel", "Precursor.Mz"]):
        with pytest.raises(TppquantError, match="it has no column `Channel`, but rows 2 and 3"):
            read(tmp_path, rows, without=without)
    with pytest.raises(TppquantError, match="its column `Channel` is empty"):
        read(tmp_path, [each | {"Channel": ""} for each in rows])
    assert len(read(tmp_path, [row("AAK"), row("AAK", Precursor_Quantity=2.0)], without=["Channel"])) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_the_decoy_channel_is_none_of_the_label(tmp_path, version):
    psms = read(tmp_path, labelled("SILAC", SILAC | {"decoy": {"K": 16.03, "R": 20.02}}, version))
    assert psms.channel_names == ("L", "H") and len(psms) == len(PEPTIDES)


def test_a_precursor_takes_its_strongest_sure_channel_and_its_peak(tmp_path):
    rows = list(labelled("mTRAQ", MTRAQ))
    rows[0] |= {"Channel.Q.Value": 0.9, "Precursor.Quantity": 100.0}
    rows[2] |= {"Precursor.Quantity": 5.0, "RT": 10.05}
    rows[4] |= {"RT": 12.0}
    psms = read(tmp_path, rows)
    assert label_psms(psms, Settings()).precursors.channel.tolist() == [2, 0, 0, 0]
    assert psms.position.tolist() == [2, 3, 6, 9] and psms.retention_seconds[0] == pytest.approx(603)
    assert psms.channel_seconds[:2] == pytest.approx(np.array([[np.nan, 600, 603], [600, np.nan, 600]]), nan_ok=True)


@pytest.mark.parametrize("name", ["report.tsv", "report.parquet"])
def test_a_precursor_must_be_sure_in_its_run_and_in_the_experiment(tmp_path, name):
    q_values = [(0.1, 0.001), (0.001, 0.02), (0.01, 0.01), (0.001, 0.001)]
    rows = [row(each, Q_Value=own, Global_Q_Value=q) for each, (own, q) in zip(PEPTIDES, q_values, strict=True)]
    psms = read(tmp_path, [*rows, row("VATVSLPR", Decoy=1)], name=name)
    assert psms.q_value[:4].tolist() == [0.1, 0.02, 0.01, 0.001] and psms.proteins[4] == ("DECOY_P1",)
    failed = label_psms(psms, Settings(label="none")).status == Status.LOW_PROBABILITY
    assert failed[:4].tolist() == [True, True, False, False] and psms.decoy.tolist() == [False] * 4 + [True]


def test_modifications_by_accession_by_log_and_by_mass(tmp_path):
    rows = [
        row("ACMK", "(UniMod:1)AC(UniMod:4)M(UniMod:35)K", 42.010565 + 57.021464 + 15.994915),
        row("AYMK", "AY(Probe(2))MK", 123.4567),
        row("AWMK", "AW(Logged)MK", Precursor_Mz=0.0),
        row("AHMK", "AH(Nameless)MK", Precursor_Mz=0.0),
        row("AHMK", "AH(Nameless)MK", Precursor_Mz=0.0, Run="other"),
        row("AAMK", added_da=500.123),
    ]
    psms = read(tmp_path, rows, "diann --var-mod Logged,77.7,W")
    added_da = psms.calculated_mass_da[:3] - [fast_mass(each) for each in psms.sequence[:3]]
    assert added_da == pytest.approx([115.02694, 123.4567, 77.7], abs=2e-4)
    assert [position for position, _ in psms.site_masses_da[0]] == [0, 2, 3]
    statuses = [Status.UNREADABLE_MODIFICATION] * 2 + [Status.PRECURSOR_MISMATCH]
    assert label_psms(psms, Settings(label="none")).status.tolist() == [0, 0, 0, *statuses]
    assert "left out 2 PSMs" in psms.notes[0] and "AH(Nameless)MK" in psms.notes[0]


def test_groups_and_genes(tmp_path):
    rows = [
        row("AAK", Protein_Group="P2;P3", Protein_Ids="P1;P2;P3", Genes="A;B"),
        row("CCK", Genes="ONE"),
        row("DDK", Protein_Group="P4", Protein_Ids="P4", Global_PG_Q_Value=0.2),
    ]
    psms = read(tmp_path, rows)
    assert psms.protein_groups == (("P1",), ("P2", "P3")) and psms.proteins[0] == ("P2", "P3", "P1")
    assert [psms.catalogue.naming(name).gene for name in ("P1", "P3")] == ["ONE", "A;B"]
    assert psms.notes == ("report.tsv: left out 1 protein group with a Global.PG.Q.Value over 0.01.",)


def test_sites_have_their_probabilities_and_their_places(tmp_path):
    both = row("AMSTK", "AM(UniMod:35)S(UniMod:21)TK", 95.961246, Protein_Sites="[P1:M12,S13]")
    both["Site.Occupancy.Probabilities"] = "AM(UniMod:35){1.000000}S(UniMod:21){0.790000}T{0.210000}K2"
    older = row("GSSMK", "GS(UniMod:21)SMK", 79.966331, PTM_Site_Confidence=0.6, Protein_Sites="[P1:T5]")
    psms = read(tmp_path, [both, older])
    sites = modified_sites(label_psms(psms, Settings(label="none")))
    assert sites.localisation.tolist() == [0.79, 0.6] and psms.starts.tolist() == [(11,), ()]
    assert [(mark.position, mark.name) for mark in sites.marks[0]] == [(2, "Oxidation"), (3, "Phospho")]


def test_a_file_name_counts_only_if_it_is_the_runs(tmp_path):
    rows = [row("AAK", Run="a", File_Name="C:\\x\\a.raw"), row("AAK", Run="b", File_Name="b2.L")]
    psms = read(tmp_path, rows)
    assert [psms.searches[at].spectra for at in psms.search] == ["C:\\x\\a.raw", "b"]
    assert psms.spectrum.tolist() == ["a AAK2", "b AAK2"]


@pytest.fixture(params=[0, large.LARGE_BYTES], ids=["large", "small"])
def any_size(request, monkeypatch):
    monkeypatch.setattr(large, "LARGE_BYTES", request.param)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Precursor.Charge": 2.5}, "row 3: `Precursor.Charge` is '2.5', which is not a whole number"),
        ({"Precursor.Charge": 0}, "row 3: `Precursor.Charge` is 0"),
        ({"RT": "soon"}, "row 3: `RT` is 'soon'"),
        ({"Run": ""}, "row 3: `Run` has no value"),
        ({"Q.Value": -1}, "row 3: `Q.Value` is -1"),
        ({"Decoy": "maybe"}, "row 3: `Decoy` is 'maybe'"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, any_size, cells, message):
    with pytest.raises(TppquantError, match=f"report.tsv: {message}"):
        read(tmp_path, [row("AAK"), row("CCK") | cells])


def test_a_table_that_is_cut_short_or_lacks_a_column_or_is_another_of_its_tables(tmp_path, any_size):
    with pytest.raises(TppquantError, match="it has no column `RT`"):
        read(tmp_path, [row("AAK")], without=["RT"])
    with pytest.raises(TppquantError, match="Give its main report"):
        read(tmp_path, [row("AAK")], without=["RT", "Q.Value", "Run"])
    read(tmp_path, [row("AAK"), row("CCK")])
    whole = (path := tmp_path / "report.tsv").read_text()
    for end in (-50, whole.rindex("\t")):
        path.write_text(whole[:end])
        with pytest.raises(TppquantError, match="row 3: the file is cut short"):
            read_search(path)


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\t\t", "\tNA\t").replace("\t", ",").encode(),
        lambda text: text.replace("\n", "\n\n").encode("utf-16"),
        lambda text: (text + text).encode(),
    ],
)
def test_a_large_table_is_read_as_a_small_one_is(tmp_path, monkeypatch, saved):
    small = read(tmp_path, labelled("mTRAQ", MTRAQ))
    (path := tmp_path / "report.tsv").write_bytes(saved(path.read_text()))
    monkeypatch.setattr(large, "LARGE_BYTES", 0)
    monkeypatch.setattr(large, "_BYTES_AT_ONCE", 500)
    found = read_search(path)
    for name in ("spectrum", "site_masses_da", "q_value", "channel_seconds", "proteins", "position"):
        assert getattr(found, name).tolist() == getattr(small, name).tolist()


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.sampled_from([*"AK()[]-n1", "(T-K-4)", "(T-n-8)", "(UniMod:4)"]), min_size=1).map("".join))
def test_any_text_is_unreadable_or_has_its_tags_on_its_sites(text):
    peptide = read_sequence(text)[0]
    assert peptide.unreadable == text or all(0 <= position <= len(peptide.sequence) for position, _ in peptide.tags)


def test_a_real_report_of_three_dimethyl_channels(shared):
    psms = read_search(shared / "formats/identifications/diann-2-dimethyl.tsv")
    found = label_psms(psms, Settings())
    assert found.label.name == "dimethyl-triplex" and [each.spectra for each in psms.searches] == ["A2", "A4", "A5"]
    assert set(found.status.tolist()) == {Status.QUANTIFIED, Status.LOW_PROBABILITY}
    # Its first row, which is of the channel 4.
    assert found.precursors.mass_da[0, 1] / 3 + 1.007276 == pytest.approx(746.381714, abs=2e-4)
    assert found.precursors.channel[0] == 1 and psms.catalogue.naming("Q8VCH0").gene == "Acaa1b"


@pytest.mark.parametrize("listed", ["[P1:S71]", "[P1:S63,S71,K73]"])
def test_a_site_is_placed_though_the_labelled_first_residue_is_of_its_kind(listed):
    peptide = read_sequence("(mTRAQ)SVQNAEGLS(UniMod:21)AK(mTRAQ)")[0]
    assert peptide_starts(peptide, listed, "mTRAQ") == {"P1": 71 - 8}
