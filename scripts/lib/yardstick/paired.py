"""Super-SILAC of patients: each one's light normal and tumour sample, against one heavy reference."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .chemistry import LABELS
from .identifications import pepxml_lines
from .mzml import write_mzml
from .runs import acquire
from .samples import accession, draw_sample
from .scenarios import Scenario

PAIRED = Scenario("silac", proteins=100, minutes=4, ms2_per_cycle=0, lost_identifications=0.25, deviant_peptides=0)
_PATIENTS = 6
_CHANGED, _CHANGE_LOG2 = 0.2, 0.8
_REFERENCE_SD, _PATIENT_SD, _SAMPLE_SD, _LOADING_SD = 0.8, 0.7, 0.15, 0.3  # log2


def write_paired(folder: Path, scenario: Scenario = PAIRED) -> None:
    """design.tsv, NAME.mzML and NAME.pep.xml for each run, and truth_proteins.tsv with the tumours' log2 changes."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, count = np.random.default_rng(scenario.seed), scenario.proteins
    base = draw_sample(rng, scenario, scenario.minutes * 60)
    change = _CHANGE_LOG2 * (np.arange(count) < _CHANGED * count) * (-1) ** np.arange(count)
    reference, rows = rng.normal(0, _REFERENCE_SD, count), ["file\tcondition\tpatient\tchannel"]
    for patient in range(1, _PATIENTS + 1):
        own = rng.normal(0, _PATIENT_SD, count)
        for condition in ("normal", "tumour"):
            level = (
                own + change * (condition == "tumour") + rng.normal(0, _SAMPLE_SD, count) + rng.normal(0, _LOADING_SD)
            )
            amount = base.amount * 2 ** np.array([level, reference])[:, base.protein]
            sample, name = replace(base, amount=amount, ratio=amount / amount[0]), f"{condition}{patient}"
            run = acquire(rng, replace(scenario, seed=int(rng.integers(2**31))), sample)
            queries = write_mzml(run, folder / f"{name}.mzML")
            (folder / f"{name}.pep.xml").write_text("\n".join(pepxml_lines(LABELS[scenario.label], queries, name)))
            rows.append(f"{name}.pep.xml\t{condition}\tP{patient}\tlight")
    (folder / "design.tsv").write_text("\n".join(rows) + "\n")
    truth = (f"{accession(protein)}\t{log2}\n" for protein, log2 in enumerate(change + 0.0))
    (folder / "truth_proteins.tsv").write_text("protein\tlog2_fold_change\n" + "".join(truth))
