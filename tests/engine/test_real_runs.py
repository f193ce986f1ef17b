"""The default method on public instrument data, against other programs' figures."""

import numpy as np
import pytest
from accuracy import half_spiked
from accuracy.real import confident_psms, unlabelled_digest
from accuracy.shifted_copy import share_close

import tppquant


@pytest.mark.parametrize(
    ("pepxml", "options", "light_to_heavy"),
    [
        ("n15-chlamydomonas-sciex/chlamy15N.15N.pep.xml", {}, {"ILVGDIK": 0.0751, "ALEVIPR": 0.0893}),
        ("n15-chlamydomonas-sciex/chlamy15N.14N.pep.xml", {"label": "n15"}, {"ALEVIPR": 0.0892}),
        ("silac-k8-mouse-blood/SilacTest.pep.xml", {}, {"RDILSSNNQHGILPLSWNIPELVNMGQWK": 2.3}),
    ],
)
def test_hard_peptides_need_no_option(shared, pepxml, options, light_to_heavy):
    psms = confident_psms(shared / "real" / pepxml, **options)
    # The mouse's reference is a plain sum that counts the light tail as heavy, so the truth lies somewhat above it.
    within = 0.25 if "mouse" in pepxml else 0.15
    assert (1 / psms.heavy_to_light).tolist() == pytest.approx(psms.peptide.map(light_to_heavy).tolist(), rel=within)


def test_known_ratios_on_real_peaks_are_closer_than_with_sums(shared):
    envelope, sums = (
        share_close(shared / "real/unlabelled-hek293-velos", 0.3, method) for method in ("envelope", "sum")
    )
    assert envelope > max(0.85, sums + 0.05)


def test_an_unlabelled_sample_has_next_to_no_heavy_partners(shared):
    runs = [confident_psms(path, label="silac") for path in (shared / "real/unlabelled-hek293-velos").glob("*.pep.xml")]
    false = np.concatenate([(psms.heavy_to_light > 0.1) | (psms.status == "heavy_only") for psms in runs])
    absent = np.concatenate([psms.status == "light_only" for psms in runs])
    assert len(false) > 450 and false.mean() <= 0.02 and absent.mean() > 0.85


def test_neighbours_in_an_unlabelled_sample_do_not_pass_for_a_poor_label(shared):
    pepxml = shared / "real/unlabelled-hek293-velos/HEK293_5.pep.xml"
    model = tppquant.quantify(pepxml, settings=tppquant.Settings(label="silac")).runs[0].model
    assert model.measured("purity") is None and model.measured("proline_conversion") is None
    assert model.heavy_seconds_earlier == 0 and not model.at_limit


@pytest.mark.parametrize("label", ["silac", "o18"])
def test_a_crowded_unlabelled_digest_has_next_to_no_partners(shared, label):
    psms = unlabelled_digest(shared / "real", label)
    assert len(psms) == 936 and (psms.status == "light_only").mean() > 0.9
    assert psms.heavy_to_light.notna().mean() <= 0.025 and (psms.heavy_to_light > 0.1).mean() <= 0.006
    assert not (psms[psms.peptide.isin(["IVSLADQVEK", "EWSNAQFR"])].heavy_to_light > 0.1).any()


def test_weak_true_partners_stay_in_a_run_where_half_of_the_peptides_have_none(shared):
    found, truth = half_spiked.measured([shared / "real/unlabelled-digest-10min/S_10.csv"], "envelope", [7])
    assert (found.value[truth >= 0.05] > 0).mean() > 0.88 and (found.value[truth == 0] > 0.1).mean() < 0.01
