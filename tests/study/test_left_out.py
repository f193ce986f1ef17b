"""Why an ion or a measurement does not count."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from tppquant.ratio.areas import Areas
from tppquant.rollup.reasons import Reason
from tppquant.status import Status
from tppquant.study.design import Design, DesignRow, lay_out
from tppquant.study.ions import Features, Ions
from tppquant.study.left_out import reasons_of

NAN = np.nan


def reasons(areas, owners, protein, *, enriched=(), regulated=None, spike=None, counted=None, forms=None, **changes):
    """`areas` is (runs, ions, channels), and an ion with only zeros is not in that run. Gives the codes' texts."""
    areas = np.array(areas, float)
    channels, count = ("light", "heavy")[: areas.shape[2]], areas.shape[1]
    rows = [
        DesignRow(2 * run + at, Path(str(run)), "ab"[(run + at) % 2], str(run), 1, name, enriched=run in enriched)
        for run in range(len(areas))
        for at, name in enumerate(channels)
    ]
    layout = lay_out(
        Design(Path("d"), rows), {row.file: {row.file.name: row.file} for row in rows}, channels, ("heavy", "light")
    )
    forms = forms or [f"P{ion}K" for ion in range(count)]
    ions = Ions(forms, forms, np.full(count, NAN), None, owners, np.array(protein), [])
    run, ion = np.nonzero((areas != 0).any(axis=2))
    own, yes = areas[run, ion], np.ones(len(run), bool)
    found = replace(Areas.empty(*own.shape, 0), area=own, area_low=0.9 * own, area_high=1.1 * own + 1)
    found.channel_status[np.isnan(own)] = Status.INTERFERENCE
    seen = (own > 0).any(axis=1)
    features = Features(run, ion, found, ion, 1.0 * yes, yes, seen, NAN * yes, ~yes)
    measurements = {"used": np.array(changes.pop("listed_as_used", changes.get("used", seen)), bool)}
    features = replace(features, **{name: np.array(value, bool) for name, value in changes.items()})
    matrix = {}
    for sample in layout.samples:
        column = areas[sample.mixture, :, sample.channel]
        matrix[f"log2_{sample.name}"] = matrix[f"raw_log2_{sample.name}"] = np.log2(np.where(column > 0, column, NAN))
    sites = regulated and SimpleNamespace(marked=SimpleNamespace(regulated=np.array(regulated, bool)))
    tables = {"peptide_matrix": matrix, "measurements": measurements}
    codes = reasons_of(ions, np.array(counted or protein), features, layout, tables, sites, spike)
    return [
        " ".join(Reason(code).name.lower() for code in codes[name]) for name in ("ion_reasons", "measurement_reasons")
    ]


def test_an_ion_is_shared_or_modified_unless_its_protein_has_no_other():
    owners, protein = [[0], [0, 1], [], [0], [0], [1]], [0, -1, -1, -1, 0, 1]
    of_ions, _ = reasons(np.ones((2, 6, 2)), owners, protein, regulated=[0, 0, 0, 0, 1, 1])
    assert of_ions == "counts shared no_protein other_spelling modified counts"


def test_a_measurement_has_its_own_reason_and_its_ion_the_one_that_all_have():
    areas = [[[1, 1], [1, NAN], [NAN, NAN], [1, 0]], [[1, 1], [1, NAN], [1, 1], [1, 1]]]
    found = reasons(areas, [[0]] * 4, [0] * 4, used=[0, 1, 0, 1, 0, 1, 0, 0], rejected=[1, 0, 0, 0, 1, 0, 1, 0])
    assert found[0] == "rejected no_ratio no_usable_measurement counts"
    assert found[1] == "rejected no_ratio no_value counts rejected no_ratio rejected retention_time"


def test_a_label_free_sample_that_shares_no_ion_with_the_others_is_unlinked():
    areas = np.array([[4, 0], [4, 0], [4, 0], [0, 4]])[..., None]
    assert reasons(areas, [[0], [0]], [0, 0]) == ["counts unlinked", "counts counts counts unlinked"]


def test_an_enriched_run_counts_for_no_protein():
    areas = [[[1, 1], [0, 0]], [[1, 1], [1, 1]]]
    assert reasons(areas, [[0], [0]], [0, 0], enriched=[1]) == [
        "counts enriched_run",
        "counts enriched_run enriched_run",
    ]


def test_only_unmodified_standards_that_were_seen_count_in_a_spiked_study():
    forms = ["AK", "CK", "M[Oxidation]K", "DK", "EK"]
    spike = SimpleNamespace(forms=("AK", "M[Oxidation]K", "DK", "EK"))
    options = {"counted": [0, -1, -1, -1, 0], "used": [1, 1, 1, 1, 0] * 2, "listed_as_used": [1] * 10}
    of_ions, _ = reasons(np.ones((2, 5, 2)), [[0]] * 5, [0] * 5, spike=spike, forms=forms, **options)
    assert of_ions == "counts no_standard modified_standard unknown_amount standard_not_found"
