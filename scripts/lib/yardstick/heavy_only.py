"""A labelled SILAC sample run alone, in which each labelled residue is heavy with a chance of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from .chemistry import LABELS, Formula, add, monoisotopic_mass
from .identifications import pepxml_lines, protxml_lines
from .mzml import write_mzml
from .runs import Run, acquire
from .samples import Sample, draw_sample
from .scenarios import Scenario

_MIXED = -1  # in place of a protein, for a form with light and heavy sites: it is in the spectra, but not identified
_CONTAMINANT_FOLD = 5.0  # keratins, trypsin and albumin are among a run's strongest proteins


@dataclass(frozen=True)
class HeavyOnly:
    scenario: Scenario  # its ratios and deviant peptides are not used
    incorporation: Mapping[str, float]  # by residue; one that is not named stays light
    channel: str = "heavy"
    contaminants: float = 0.0  # share of the proteins that are wholly light, under names that do not say so
    protein_sd: float = 0.0  # of the log odds of a light residue between proteins, as turnover causes
    static: bool = False  # the search has the label as a static modification, and so finds no light form


def simulate_heavy_only(case: HeavyOnly) -> Run:
    scenario = replace(case.scenario, ratios=(1,), deviant_peptides=0.0, light_share=1.0)
    rng = np.random.default_rng(scenario.seed)
    sample = _labelled(rng, case, draw_sample(rng, scenario, scenario.minutes * 60))
    run = acquire(rng, scenario, sample)
    found = [match for match in run.matches if match.protein != _MIXED]
    return replace(run, matches=[match for match in found if match.channel == case.channel or not case.static])


def write_heavy_only(case: HeavyOnly, folder: Path, name: str = "run") -> Path:
    """NAME.mzML, interact.prot.xml and interact.pep.xml, whose path is returned."""
    folder.mkdir(parents=True, exist_ok=True)
    queries = write_mzml(simulate_heavy_only(case), folder / f"{name}.mzML")
    label = LABELS[case.scenario.label]
    sites = {residue: atoms for residue, atoms in label.heavy.items() if residue in case.incorporation}
    lines = list(pepxml_lines(replace(label, heavy=sites, searched_separately=case.static), queries, name))
    if case.static:  # there is a search for each channel, and only the sample's own is kept
        starts = [at for at, line in enumerate(lines) if line.startswith("<msms_run_summary")] + [len(lines) - 1]
        own = list(label.channels).index(case.channel)
        lines = [*lines[: starts[0]], *lines[starts[own] : starts[own + 1]], lines[-1]]
    (folder / "interact.pep.xml").write_text("\n".join(lines), "utf-8")
    (folder / "interact.prot.xml").write_text("\n".join(protxml_lines(queries)), "utf-8")
    return folder / "interact.pep.xml"


def _labelled(rng: np.random.Generator, case: HeavyOnly, sample: Sample) -> Sample:
    """A row for each way of labelling each peptide's sites.

    All that the cells made is in the labelled channel, where its prolines are converted even if its sites are light.
    """
    channels = LABELS[case.scenario.label].channels
    own, gains = list(channels).index(case.channel), channels[case.channel]
    foreign = rng.random(case.scenario.proteins) < case.contaminants
    odds_factor = rng.lognormal(0, case.protein_sd, case.scenario.proteins)
    rows: list[tuple[int, int, int, Formula, float]] = []  # peptide, protein, channel, formula, share
    for peptide, (sequence, protein) in enumerate(zip(sample.sequences, sample.protein.tolist(), strict=True)):
        light = sample.formulas[0][peptide]
        if foreign[protein]:
            rows.append((peptide, protein, 0, light, _CONTAMINANT_FOLD))
            continue
        sites = [residue for residue in sequence if residue in case.incorporation]
        chance = np.array([case.incorporation[residue] for residue in sites])
        chance = chance / (chance + (1 - chance) * odds_factor[protein])
        for heavy in product((True, False), repeat=len(sites)):
            formula = add([(light, 1), *((gains[site], 1) for site, on in zip(sites, heavy, strict=True) if on)])
            share = float(np.where(heavy, chance, 1 - chance).prod())
            if share > 1e-4:
                rows.append((peptide, _MIXED if len(set(heavy)) > 1 else protein, own, formula, share))

    source, proteins, channel, formulas, shares = (list(column) for column in zip(*rows, strict=True))
    amount = np.zeros((len(channels), len(rows)))
    amount[channel, np.arange(len(rows))] = sample.amount.sum(axis=0)[source] * shares
    mass = sample.mass[:, source]
    mass[own] = [monoisotopic_mass(formula) for formula in formulas]
    by_channel = [formulas if at == own else [each[p] for p in source] for at, each in enumerate(sample.formulas)]
    deuterated = np.array(["2H" in formula for formula in formulas])
    ion, row = np.nonzero(sample.ion_peptide[:, None] == source)
    return Sample(
        sample.protein_ratios, [sample.sequences[p] for p in source], np.array(proteins), by_channel, mass, amount,
        sample.ratio[:, source], sample.apex_seconds[source], sample.earlier_seconds[:, source] * deuterated,
        sample.sigma_seconds[source], sample.purity[source], row, sample.ion_charge[ion], sample.ion_share[ion],
    )  # fmt: skip
