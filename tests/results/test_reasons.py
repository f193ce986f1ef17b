"""Why a peptide or a PSM does not count, and why a protein or a site is empty."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.documents import made_up_psms
from tppquant.identifications.proteins import InferredPeptide, InferredProtein
from tppquant.labels.modified_sites import Mark, ModifiedSites
from tppquant.labels.standards import Spike
from tppquant.results.proteins import _of_spiked_sample, _peptides, summarise
from tppquant.results.sample import site_table
from tppquant.rollup.grouping import link_peptides
from tppquant.rollup.reasons import Reason
from tppquant.rollup.sites import Sightings, site_members
from tppquant.status import Status

CHANNELS = ("light", "heavy")


def psm_table(forms, rejected=(), **results):
    count = len(forms)
    table = made_up_psms([SimpleNamespace(sequence=form) for form in forms], **results)
    table["peptide"] = np.array([form.replace("[Phospho]", "") for form in forms], object)
    table |= {"proteins": np.full(count, "P", object), "decoy": np.zeros(count, bool)}
    table |= {"probability": np.linspace(1, 0.95, count), "expect": np.full(count, np.nan)}
    return table | {"rejected": np.isin(np.arange(count), rejected)}


def entry(*peptides, probability=1.0):
    listed = (InferredPeptide(*((each, 1.0, 1.0) if isinstance(each, str) else each)) for each in peptides)
    return InferredProtein("P", (), "", 1, probability, False, tuple(listed))


def reasons(tables, protein):
    members = tables.members
    own = members.protein == protein
    forms = tables.peptides["modified_peptide"][members.peptide[own]]
    return dict(zip(forms, map(Reason, members.reason[own]), strict=True))


def test_each_link_has_the_reason_that_left_it_out():
    forms = ["AIK", "ALK", "S[Phospho]K", "CK", "DK", "EK", "FK"]
    proteins = [entry("AIK", "SK", ("CK", 0.5, 1.0), ("DK", 1.0, 0.79), "EK"), entry("FK", probability=0.19)]
    tables = summarise(psm_table(forms, rejected=[5]), CHANNELS, proteins, np.arange(7) == 2)
    assert reasons(tables, 0) == {
        "AIK": Reason.COUNTS, "ALK": Reason.OTHER_SPELLING, "S[Phospho]K": Reason.MODIFIED, "CK": Reason.SHARED,
        "DK": Reason.UNSURE_PEPTIDE, "EK": Reason.REJECTED,
    }  # fmt: skip
    assert reasons(tables, 1) == {"FK": Reason.UNSURE_PROTEIN}
    assert tables.proteins["peptides"].tolist() == [1, 0]


def test_an_empty_protein_says_what_emptied_it():
    psms = psm_table(
        ["AK", "CK", "DG", "EK", "FK", "GK"],
        [0, 1, 5],
        status=[*["quantified"] * 2, "no_label_site", *["quantified"] * 2, "interference"],
    )
    cases = [
        (entry("AK"), "rejected"),
        (entry("CK", "DG"), "rejected"),
        (entry("GK"), "rejected"),
        (entry("GK", "DG"), "no_label_site"),  # it had no ratio before either
        (entry(("EK", 0.5, 1.0)), "shared_peptides"),
        (entry(("AK", 0.5, 1.0)), "shared_peptides"),
        (entry("FK", probability=0.1), "unsure_protein"),
        (entry(("FK", 1.0, 0.5)), "no_usable_peptide"),
        (entry("WWWK"), "no_usable_peptide"),
        (entry("AK", "FK"), "quantified"),
    ]
    proteins, statuses = zip(*cases, strict=True)
    assert tuple(summarise(psms, CHANNELS, proteins).proteins["status"]) == statuses


def test_in_a_spiked_sample_only_found_and_unmodified_standards_count():
    forms = ["AK", "CK", "DK", "S[Phospho]K", "EK", "FK"]
    status = ["quantified", "light_only", "light_only", "quantified", "quantified", "quantified"]
    peptides = _peptides(psm_table(forms, [5], status=status), CHANNELS)
    proteins = [entry("AK", "CK", "DK", "SK", "EK", "FK"), entry("EK"), entry("SK"), entry("FK")]
    members = link_peptides(proteins, peptides.table["peptide"].tolist())
    tables = _of_spiked_sample(
        proteins, peptides, members, CHANNELS, Spike(True, ("AK", "DK", "S[Phospho]K", "FK")), None
    )
    assert reasons(tables, 0) == {
        "AK": Reason.COUNTS, "CK": Reason.NO_STANDARD, "DK": Reason.STANDARD_NOT_FOUND,
        "S[Phospho]K": Reason.MODIFIED_STANDARD, "EK": Reason.STRAY_PARTNER, "FK": Reason.REJECTED,
    }  # fmt: skip
    assert tables.proteins["status"].tolist() == ["quantified", "no_standard", "no_standard", "rejected"]


def test_members_still_unpack_into_four_and_keep_their_reasons():
    members = link_peptides([entry("AK", ("CK", 0.5, 1.0))], ["AK", "CK"])
    _, _, weight, _ = members
    for copy in (members, members._replace(weight=weight), pickle.loads(pickle.dumps(members))):
        assert copy.reason.tolist() == [Reason.COUNTS, Reason.SHARED]
    assert all(each.flag and each.sentence.endswith(".") for each in Reason) and all(each.reason for each in Status)


def test_a_site_knows_the_psms_that_its_ratio_rests_on():
    # Form, position, heavy/light, localisation, apex, and what is expected. PSMs 5 and 6 are rejected.
    rows = [
        ("S[Phospho]AK", 1, 0.12, 0.5, 10, Reason.UNSURE_SITE),
        *(("S[Phospho]AK", 1, 1.0, 0.99, apex, Reason.COUNTS) for apex in (50, 90)),
        ("S[Phospho]AK", 1, 30.0, 0.99, 130, Reason.OUTLIER),
        ("S[Phospho]AK", 1, np.nan, 0.99, 170, Reason.NO_VALUE),
        ("S[Phospho]AK", 1, 1.0, 0.99, 210, Reason.REJECTED),
        ("S[Phospho]CK", 1, 2.0, 0.99, 10, Reason.REJECTED),
        ("S[Phospho]CK", 1, 2.0, 0.5, 50, Reason.UNSURE_SITE),
        ("S[Phospho]SK", 1, 2.0, 0.99, 10, Reason.ISOMERS_PEAK),
        ("SS[Phospho]K", 2, 2.0, 0.99, 10, Reason.ISOMERS_PEAK),
    ]
    forms, position, ratio, sure, apex, expected = map(np.array, zip(*rows, strict=True))
    status = np.where(np.isnan(ratio), "no_signal", "quantified")
    psms, every = psm_table(forms.tolist(), [5, 6], light=1e6, heavy=1e6 * ratio, status=status), np.ones(10, int)
    marks = np.fromiter(((Mark(at, "Phospho", 79.966),) for at in position.tolist()), object)
    named = {"SAK": {"P": 1}, "SCK": {"P": 11}, "SSK": {"P": 21}}
    seen = Sightings(np.arange(10), every, 1.0 * apex, 10.0 * every, every)
    found = site_members(
        psms["peptide"].tolist(), ModifiedSites(marks, sure, every > 0, every > 0), named, None, 0.75, seen
    )
    sites, _, links = site_table(found, psms, summarise(psms, CHANNELS, [entry(*named)]), CHANNELS)
    assert sites["status"].tolist() == ["quantified", "rejected", "interference", "interference"]
    assert sites["heavy_to_light"][0] == pytest.approx(1, abs=0.02)
    assert (links.site.tolist(), links.psm.tolist()) == ([0] * 6 + [1, 1, 2, 3], list(range(10)))
    assert links.reason.tolist() == expected.tolist() and links.psm[links.counts].tolist() == [1, 2]
