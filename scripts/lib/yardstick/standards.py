"""A digest with synthetic peptides added for some of its proteins. Each is heavy at its last residue alone."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .chemistry import LABELS, add, monoisotopic_mass
from .folders import write_run
from .runs import Run, acquire
from .samples import Sample, accession, draw_sample
from .scenarios import NOISE_FLOOR, Scenario

_HEIGHT_PER_FMOL = 3 * NOISE_FLOOR  # of a typical peptide
_RESPONSE_LOG10_SD = 0.25  # between peptides


@dataclass(frozen=True)
class SpikedDigest:
    scenario: Scenario = Scenario("silac", proteins=80, minutes=6, ms2_per_cycle=0)  # noqa: RUF009 (it is immutable)
    proteins: int = 12  # the first ones have two standards each
    absent: int = 1  # so many of those, from the first, are not in the sample
    amounts_fmol: tuple[float, float] = (50, 100)  # of a protein's two standards
    missed_cleavages: float = 0.25  # the share of proteins whose first standard has one
    light_standards: bool = False  # in a heavy sample
    fold_change: float = 1.0  # on the spiked proteins
    injection: int = 0  # runs of one digest differ in this


@dataclass(frozen=True)
class SpikedRun:
    run: Run
    standards_fmol: dict[str, float]  # by sequence
    proteins_fmol: dict[str, float]  # in the sample, by name


def simulate_spiked(case: SpikedDigest) -> SpikedRun:
    rng = np.random.default_rng(case.scenario.seed)
    sample = draw_sample(rng, case.scenario, case.scenario.minutes * 60)
    own, added = (1, 0) if case.light_standards else (0, 1)
    amount, mass, formulas = np.zeros_like(sample.amount), sample.mass.copy(), list(map(list, sample.formulas))
    amount[own] = sample.amount.sum(axis=0)
    true_fmol = case.fold_change * 10 ** rng.uniform(1, 2.5, case.proteins) * (np.arange(case.proteins) >= case.absent)
    standards_fmol = {}
    for protein in range(case.proteins):
        rows = np.flatnonzero(sample.protein == protein)
        response = _HEIGHT_PER_FMOL * 10 ** rng.normal(0, _RESPONSE_LOG10_SD, len(rows))
        amount[own, rows] = true_fmol[protein] * response
        for row, fmol in zip(
            _chosen(sample, rows, rng.random() < case.missed_cleavages), case.amounts_fmol, strict=False
        ):
            sequence = sample.sequences[row]
            standards_fmol[sequence], amount[added, row] = fmol, fmol * response[rows == row][0]
            if not case.light_standards:
                formulas[1][row] = add([(formulas[0][row], 1), (LABELS[case.scenario.label].heavy[sequence[-1]], 1)])
                mass[1, row] = monoisotopic_mass(formulas[1][row])
    with np.errstate(all="ignore"):
        sample = replace(sample, amount=amount, mass=mass, formulas=formulas, ratio=amount / amount[0])
    run = acquire(np.random.default_rng([case.scenario.seed, case.injection]), case.scenario, sample)
    return SpikedRun(run, standards_fmol, {accession(at): fmol for at, fmol in enumerate(true_fmol.tolist())})


def _chosen(sample: Sample, rows: np.ndarray, missed_cleavage: bool) -> list[int]:
    """Of a length that can be synthesised, and with an ion in the scan range."""
    usable = [row for row in rows.tolist() if len(sample.sequences[row]) <= 22 and row in sample.ion_peptide]
    missed = [row for row in usable if re.search("[KR].", sample.sequences[row])]
    return (missed[:missed_cleavage] + [row for row in usable if row not in missed])[:2]


def write_spiked(case: SpikedDigest, folder: Path) -> SpikedRun:
    """The files of `write_run`, with standards.tsv and truth_amounts.tsv in the place of its truth."""
    spiked = simulate_spiked(case)
    write_run(spiked.run, folder)
    for truth in folder.glob("truth_*.tsv"):
        truth.unlink()
    if not case.light_standards:
        search = folder / "interact.pep.xml"
        search.write_text(
            re.sub(r"(?s)<search_hit .*?</search_hit>", lambda hit: _as_made(hit[0], spiked), search.read_text())
        )
    _write_amounts(folder / "standards.tsv", "peptide", spiked.standards_fmol)
    _write_amounts(folder / "truth_amounts.tsv", "protein", spiked.proteins_fmol)
    return spiked


def write_spiked_study(case: SpikedDigest, folder: Path, replicates: int = 2) -> None:
    """A folder for each run, design.tsv and standards.tsv. The treated samples have twice as much of each protein."""
    design = ["file\tcondition\treplicate\n"]
    for condition, fold_change in (("control", 1.0), ("treated", 2.0)):
        for replicate in range(1, replicates + 1):
            own = replace(case, fold_change=fold_change, injection=len(design))
            spiked = write_spiked(own, folder / f"{condition}{replicate}")
            design.append(f"{condition}{replicate}/interact.pep.xml\t{condition}\t{replicate}\n")
    (folder / "design.tsv").write_text("".join(design))
    _write_amounts(folder / "standards.tsv", "peptide", spiked.standards_fmol)


def _as_made(hit: str, spiked: SpikedRun) -> str:
    """A standard's hit without the label on its inner residues."""
    sequence = re.findall(r'peptide="(\w+)"', hit)[0]
    for inner in re.finditer("[KR](?=.)", sequence if sequence in spiked.standards_fmol else ""):
        hit = re.sub(rf'<mod_aminoacid_mass position="{inner.end()}" .*\n', "", hit)
    return hit


def _write_amounts(path: Path, heading: str, amounts_fmol: dict[str, float]) -> None:
    path.write_text(
        f"{heading}\tamount_fmol\n" + "".join(f"{name}\t{fmol:.6g}\n" for name, fmol in amounts_fmol.items())
    )
