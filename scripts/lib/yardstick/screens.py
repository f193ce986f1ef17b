"""Simulates a competition screen of cysteines: each compound against the vehicle, in mixtures of its own."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .chemistry import LABELS
from .folders import _write_lines, _write_rows, write_fasta
from .identifications import pepxml_lines
from .mzml import write_mzml
from .samples import Sample, accession, draw_sample
from .scenarios import Scenario, Study
from .studies import _inject

FULLY_COMPETED = 1000.0
_RATIOS, _SHARES = (1.0, 5.0, 20.0, FULLY_COMPETED), (0.85, 0.05, 0.05, 0.05)  # vehicle over compound
_PEPTIDE_LOG2_SD = 0.12


@dataclass(frozen=True)
class Screen:
    """The compound's sample is light, so a cysteine that it took is left only in the heavy channel."""

    scenario: Scenario = Scenario("isodtb", proteins=200, minutes=6, lost_identifications=0.25, ms2_per_cycle=0)  # noqa: RUF009
    seed: int = 1
    compounds: tuple[str, ...] = ("A", "B", "C")
    replicates: int = 2
    absent_peptides: float = 0.05  # share that a run lacks in both channels, so that a transfer can be false


def write_screen(screen: Screen, folder: Path) -> None:
    """design.tsv, simulated.fasta, NAME.mzML and NAME.pep.xml for each run, truth_sites.tsv and truth_peptides.tsv.

    The sites are those that some run identified rightly.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rng, scenario = np.random.default_rng(screen.seed), screen.scenario
    base = draw_sample(rng, replace(scenario, deviant_peptides=0), scenario.minutes * 60)
    site_of = [_site(base, peptide) for peptide in range(len(base.sequences))]
    sites = sorted({site for site in site_of if site})
    design: list[list] = []
    truth: list[list] = []
    peptides: list[list] = []
    identified: set[str] = set()
    for compound in screen.compounds:
        ratios = dict(zip(sites, rng.choice(_RATIOS, len(sites), p=_SHARES), strict=True))
        truth += ([compound, *site, ratio] for site, ratio in ratios.items())
        competition = np.array([ratios[site] if site else 1.0 for site in site_of])
        for replicate in range(1, screen.replicates + 1):
            name = f"{compound}{replicate}"
            amount = base.amount * 2 ** rng.normal(0, _PEPTIDE_LOG2_SD / 2**0.5, base.amount.shape)
            amount[0] /= competition
            amount[:, rng.random(len(site_of)) < screen.absent_peptides] *= 1e-12
            run = _inject(rng, Study(scenario), replace(base, amount=amount, ratio=amount / amount[0]))
            # Peptides without a cysteine are left as the background, which is far worse than after an enrichment.
            run = replace(run, matches=[match for match in run.matches if match.sequence.count("C") == 1])
            identified |= {match.sequence for match in run.matches if np.isfinite(match.ratios[0])}
            queries = write_mzml(run, folder / f"{name}.mzML")
            _write_lines(folder / f"{name}.pep.xml", pepxml_lines(LABELS[scenario.label], queries, name))
            design += [[f"{name}.pep.xml", "DMSO", name, "heavy"], [f"{name}.pep.xml", compound, replicate, "light"]]
            held = zip(base.sequences, run.sample.apex_seconds.round(2), run.sample.amount.sum(0).round(), strict=True)
            peptides += ([name, *row] for row in held)
    found = {site for sequence, site in zip(base.sequences, site_of, strict=True) if sequence in identified}
    truth = [row for row in truth if tuple(row[1:3]) in found]
    write_fasta(base, folder)
    _write_rows(folder / "design.tsv", ["file", "condition", "replicate", "channel"], design)
    _write_rows(folder / "truth_sites.tsv", ["compound", "protein", "position", "heavy_to_light"], truth)
    _write_rows(folder / "truth_peptides.tsv", ["run", "peptide", "apex_seconds", "height"], peptides)


def _site(sample: Sample, peptide: int) -> tuple[str, int] | None:
    """The protein and the position of a peptide's only cysteine."""
    sequence, protein = sample.sequences[peptide], int(sample.protein[peptide])
    if sequence.count("C") != 1:
        return None
    return accession(protein), sample.chains[protein].index(sequence) + sequence.index("C") + 1
