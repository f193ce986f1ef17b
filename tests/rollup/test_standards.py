"""Telling standards from mixtures and stray partners, and amounts by arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.identifications.proteins import InferredPeptide, InferredProtein
from tppquant.identifications.standards import Standard, Standards
from tppquant.labels.standards import Spike
from tppquant.ratio.areas import Estimates
from tppquant.results.proteins import spiked_outcome, summarise
from tppquant.rollup.standards import Measurements, has_enough_alone, sample_is_alone
from tppquant.status import Status
from tppquant.table import text_column


def psm(form, protein, ratio=None, identified="light", quality=0.95):
    """Without a ratio, it is light only."""
    values = {
        None: ("light_only", np.nan, 0.0, 0.01, 1e7, 0.0),
        np.inf: ("heavy_only", np.nan, 100.0, np.inf, 0.0, 1e7),
    }.get(ratio) or ("quantified", ratio, ratio / 1.05, ratio * 1.05, 1e6, 1e6 * ratio)
    names = ("status", "heavy_to_light", "ci_low", "ci_high", "light_area", "heavy_area")
    row = {"modified_peptide": form, "peptide": form.replace("[Phospho]", ""), "proteins": protein}
    return row | dict(zip(names, values, strict=True)) | {"identified_as": identified, "quality": quality}


DIGEST = [psm(f"{'A' * protein}{residue}K", f"P{protein}") for protein in range(1, 11) for residue in "DEFG"]
STANDARDS = [psm(f"{'A' * protein}WK", f"P{protein}", 2.0, "heavy") for protein in (1, 2, 3)]


def summarised(rows, fmol=None):
    psms = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    psms = {name: text_column(each.tolist()) if each.dtype.kind == "U" else each for name, each in psms.items()}
    same = {"decoy": False, "probability": 0.99, "expect": np.nan, "charge": 2}
    psms |= {name: np.full(len(rows), value) for name, value in same.items()} | {"peak": np.arange(len(rows))}
    proteins = []
    for number in range(1, 11):
        own = [row for row in rows if f"P{number}" in row["proteins"].split(";")]
        peptides = tuple(InferredPeptide(row["peptide"], 0.5 if ";" in row["proteins"] else 1.0, 0.99) for row in own)
        proteins.append(InferredProtein(f"P{number}", (), "", number, 1.0, False, peptides))
    if fmol is None:
        return summarise(psms, ("light", "heavy"), proteins), None
    standards = Standards(None, tuple(Standard(2, form, form, (), amount) for form, amount in fmol.items()))
    spike = Spike(True, tuple(fmol), tuple(range(len(fmol))))
    return summarise(psms, ("light", "heavy"), proteins, None, spike, standards), standards


def test_standards_are_not_outvoted_and_nothing_is_centred_on_them():
    five = STANDARDS + [psm(f"{'A' * protein}WK", f"P{protein}", 2.0, "heavy") for protein in (4, 5)]
    proteins = summarised(DIGEST + five)[0].proteins
    assert proteins["heavy_to_light"][:5] == pytest.approx(2.0, rel=0.01)
    assert proteins["standards"].tolist() == [1] * 5 + [0] * 5
    assert np.isnan(proteins["normalised_heavy_to_light"]).all()


@pytest.mark.parametrize("stray", [psm("YK", "P9", 0.5), psm("YK", "P9", np.inf, "heavy")])
def test_one_stray_partner_or_wrong_identification_is_no_standard(stray):
    proteins = summarised([*DIGEST, *STANDARDS, stray])[0].proteins
    assert (proteins["status"][8], proteins["standards"][8]) == ("light_only", 0)


def test_two_peptides_that_agree_are_standards_though_only_their_partners_were_identified():
    proteins = summarised([*DIGEST, *STANDARDS, psm("YK", "P9", 0.5), psm("YYK", "P9", 0.5)])[0].proteins
    assert proteins["heavy_to_light"][8] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    "rows",
    [
        DIGEST + [psm(f"{'A' * at}YK", f"P{at}", 0.5) for at in range(1, 8)],
        DIGEST + [psm(f"{'A' * at}YK", f"P{at}", np.inf, "heavy") for at in range(1, 8)],
        [psm(row["peptide"], row["proteins"], 0.01) for row in DIGEST] + STANDARDS,
        DIGEST[4:] + [psm(row["peptide"], "P1", 1.0, "heavy") for row in DIGEST[:4]],
    ],
    ids=["stray partners", "wrong identifications", "1:100 with deviant peptides", "one protein that turns over fast"],
)
def test_other_samples_are_not_taken_for_spiked(rows):
    assert summarised(rows)[0].spike is None


def test_amounts_bounds_and_the_standards_that_count_for_no_protein():
    added = {
        psm_row["modified_peptide"]: (psm_row, fmol)
        for psm_row, fmol in [
            (psm("WK", "P1", 0.5, "heavy"), 10),  # two amounts of standard, and 20 fmol by both
            (psm("WWK", "P1", 5.0, "heavy"), 100),
            (psm("YK", "P2", np.inf, "heavy"), 50),  # over 100 times the sample's
            (psm("YYK", "P3"), 50),
            (psm("S[Phospho]K", "P4", 10.0, "heavy"), 50),
            (psm("HK", "P5;P6", 1.0, "heavy"), 50),
            (psm("MK", "P7", 1.0, "heavy"), 50),
            (psm("MMK", "P7", 5.0, "heavy"), 50),
        ]
    }
    fmol = {form: amount for form, (_, amount) in added.items()} | {"NNK": 50}
    tables, _ = summarised(DIGEST + [row for row, _ in added.values()], fmol)
    proteins = tables.proteins
    assert proteins["amount_status"][:6].tolist() == ["quantified", "upper_bound", *["no_standard"] * 4]
    assert (proteins["amount_fmol"][0], proteins["outliers"][0]) == (pytest.approx(20, rel=0.01), 0)
    assert (proteins["amount_ci_low"][1], proteins["amount_ci_high"][1]) == (0, pytest.approx(0.5))
    assert proteins["amount_ci_low"][6] < 10.5 and proteins["amount_ci_high"][6] > 47.5
    assert proteins["amount_status"][6] == "conflicting_evidence" and np.isnan(proteins["amount_fmol"][6])
    by_form = dict(zip(tables.peptides["modified_peptide"], tables.peptides["amount_fmol"], strict=True))
    assert (by_form["S[Phospho]K"], by_form["HK"]) == pytest.approx((5, 50))


def test_lost_and_disagreeing_standards_are_named(tmp_path):
    rows = [psm("YYK", "P3"), psm("MK", "P7", 1.0, "heavy"), psm("MMK", "P7", 5.0, "heavy")]
    tables, standards = summarised(DIGEST + rows, dict.fromkeys(["YYK", "MK", "MMK", "NNK"], 50))
    disagreeing, lost = spiked_outcome(tables, Standards(tmp_path, standards.peptides))[1]
    assert "P7" in disagreeing.text
    assert "YYK (standard_not_found), NNK (not_identified)" in lost.text


@given(st.integers(0, 2**32 - 1), st.integers(10, 600), st.floats(0.03, 0.2), st.booleans())
def test_the_quick_look_never_rules_out_a_sample_that_is_alone(seed, count, alone_share, heavy):
    """The hardest case: only the strongest peptides lack their partner, and some were measured twice."""
    rng = np.random.default_rng(seed)
    rank = np.r_[np.arange(count), rng.integers(0, count, count // 3)]
    bound = Status.UPPER_BOUND if heavy else Status.LOWER_BOUND
    status = np.where(rank < alone_share * count, bound, Status.QUANTIFIED).astype(np.uint8)
    ones, area = np.ones(len(rank)), np.repeat(count - rank, 2).reshape(-1, 2).astype(float)
    ratios = Estimates(status, ones, ones / 2, 2 * ones)
    psms = Measurements(text_column(map(str, rank)), rank, ratios, ones, (rank > 0.6 * count) == heavy, area)
    assert has_enough_alone(psms, heavy) or not sample_is_alone(psms, heavy)
    assert not has_enough_alone(psms._replace(heavy_to_light=ratios._replace(status=0 * status)), heavy) or count < 20
