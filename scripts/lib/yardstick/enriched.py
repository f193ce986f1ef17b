"""A study in which each mixture is run twice: as a whole proteome, and enriched for phosphopeptides."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .folders import write_fasta
from .phosphopeptides import phosphorylated, write_searched_run, write_site_truth
from .samples import Sample, draw_sample
from .scenarios import Scenario

ENRICHED = Scenario("silac", (1,) * 8 + (0.5, 2), proteins=100, minutes=4, ms2_per_cycle=0, deviant_peptides=0)
SITE_CHANGES = (1,) * 8 + (1 / 3, 3)  # over the protein's
_REPLICATES = 3
_STRAY_SHARE = 0.03  # of the other kind's peptides, which get into a run all the same
_PEPTIDE_SD, _LOADING_SD = 0.1, 0.3  # log2


def write_enriched(
    folder: Path,
    scenario: Scenario = ENRICHED,
    aliquot_fold: float = 1.5,
    site_changes: tuple[float, ...] = SITE_CHANGES,
) -> None:
    """design.tsv, the runs, simulated.fasta and truth_sites.tsv. Enriched runs have `aliquot_fold` more heavy."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(scenario.seed)
    base, changes = phosphorylated(rng, draw_sample(rng, scenario, scenario.minutes * 60), site_changes)
    modified = np.array([not sequence.isupper() for sequence in base.sequences])
    rows = ["file\tcondition\treplicate\tchannel\tenriched"]
    for replicate in range(1, _REPLICATES + 1):
        mixed = base.amount * 2 ** (rng.normal(0, _PEPTIDE_SD, base.amount.shape) + rng.normal(0, _LOADING_SD, (2, 1)))
        for enriched, name in enumerate((f"proteome{replicate}", f"phospho{replicate}")):
            kept = (modified == enriched) | (rng.random(len(modified)) < _STRAY_SHARE)
            amount = mixed * [[1], [aliquot_fold**enriched]]
            write_searched_run(folder, scenario, _only(replace(base, amount=amount), kept), name)
            for condition, channel in (("control", "light"), ("drug", "heavy")):
                rows.append(f"{name}.pep.xml\t{condition}\t{replicate}\t{channel}\t{('no', 'yes')[enriched]}")
    (folder / "design.tsv").write_text("\n".join(rows) + "\n")
    write_fasta(base, folder)
    write_site_truth(folder, base, changes)


def _only(sample: Sample, peptides: np.ndarray) -> Sample:
    ions = peptides[sample.ion_peptide]
    return replace(sample, **{name: getattr(sample, name)[ions] for name in ("ion_peptide", "ion_charge", "ion_share")})
