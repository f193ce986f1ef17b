"""Simulates a pulsed-SILAC series with known half-lives, and scores a result against them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .chemistry import LABELS, add, monoisotopic_mass
from .folders import _write_lines, _write_rows
from .identifications import pepxml_lines
from .mzml import write_mzml
from .runs import Query, acquire
from .samples import Sample, accession, draw_sample
from .scenarios import Scenario

if TYPE_CHECKING:
    import pandas as pd

CLOSE = 0.15


@dataclass(frozen=True)
class Series:
    """Cells that are moved to the other label at time 0. The spreads are of natural logarithms."""

    scenario: Scenario = Scenario("silac", ms2_per_cycle=0)  # noqa: RUF009 (its ratios and seed are not used)
    seed: int = 1
    times_hours: tuple[float, ...] = (2, 8, 24, 72)
    half_lives_hours: tuple[float, float] = (4, 150)  # drawn evenly in the logarithm
    new: str = "heavy"
    recycled: tuple[float, float] = (0, 0)  # the old label's share of the pools of K and R
    recycling_fades_hours: float = np.inf  # that share falls by a factor of e in this time
    baseline: float = 0.0  # the share of sites that have the new label at time 0
    doubling_hours: float = np.inf
    conditions: tuple[str, ...] = ("",)
    replicates: int = 1
    changed: float = 0.0  # share of the proteins whose half-life the later conditions halve or double
    peptide_sd: float = 0.05  # of a peptide's rate around its protein's, the same in every run
    sample_sd: float = 0.03  # of a protein's rate from dish to dish
    replicate_sd: float = 0.0  # of a protein's rate in all dishes of one replicate


@dataclass(frozen=True)
class _Forms:
    """A row for each way in which a peptide's sites can be labelled."""

    sample: Sample  # with the forms for its peptides
    peptide: np.ndarray
    heavy: list[tuple[bool, ...]]  # for each site


def write_series(series: Series, folder: Path) -> None:
    """design.tsv, NAME.mzML and NAME.pep.xml for each run, and truth_proteins.tsv."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, scenario = np.random.default_rng(series.seed), series.scenario
    base = draw_sample(rng, replace(scenario, ratios=(1,), deviant_peptides=0), scenario.minutes * 60)
    forms, proteins, peptides = _forms(base, scenario.label), scenario.proteins, len(base.sequences)
    usual_hours = np.exp(rng.uniform(*np.log(series.half_lives_hours), proteins))
    deviant = rng.random(peptides) < scenario.deviant_peptides
    own = np.exp(rng.normal(0, np.where(deviant, 1.0, series.peptide_sd)))
    design: list[list] = []
    truth: list[list] = []
    for number, condition in enumerate(series.conditions):
        changed = (rng.random(proteins) < series.changed) & (number > 0)
        hours = usual_hours * np.where(changed, rng.choice([0.5, 2], proteins), 1)
        truth += ([accession(at), condition, hours[at], changed[at]] for at in range(proteins))
        for replicate in range(1, series.replicates + 1):
            culture = np.log(2) / hours * rng.lognormal(0, series.replicate_sd, proteins)
            for time_hours in series.times_hours:
                dish = culture * rng.lognormal(0, series.sample_sd, proteins)
                rate = dish[base.protein] * own + np.log(2) / series.doubling_hours
                name = f"{condition or 'pulse'}_{replicate}_{time_hours:g}h".replace(".", "p")
                sample = _harvest(rng, series, base, forms, rate, time_hours)
                _write_run(rng, scenario, sample, forms, folder, name)
                design.append([f"{name}.pep.xml", time_hours, replicate, *[condition] * bool(condition)])
    header = ["file", "time_hours", "replicate", "condition"][: len(design[0])]
    _write_rows(folder / "design.tsv", header, design)
    _write_rows(folder / "truth_proteins.tsv", ["protein", "condition", "true_hours", "changed"], truth)


def _forms(base: Sample, label: str) -> _Forms:
    shifts = LABELS[label].heavy
    peptides, patterns, formulas = [], [], []
    for number, sequence in enumerate(base.sequences):
        sites = [residue for residue in sequence if residue in shifts]
        for heavy in product((False, True), repeat=len(sites)):
            peptides.append(number)
            patterns.append(heavy)
            gains = ((shifts[site], 1) for site, is_heavy in zip(sites, heavy, strict=True) if is_heavy)
            formulas.append(add([(base.formulas[0][number], 1), *gains]))
    peptide, mass = np.array(peptides), np.array([monoisotopic_mass(formula) for formula in formulas])
    first, count = np.searchsorted(peptide, base.ion_peptide), np.bincount(peptide)[base.ion_peptide]
    ion = np.repeat(np.arange(len(first)), count)
    sample = replace(
        base,
        sequences=[base.sequences[at] for at in peptide],
        protein=base.protein[peptide],
        formulas=[formulas, formulas],
        mass=np.array([mass, mass]),
        ratio=np.ones((2, len(peptide))),
        earlier_seconds=base.earlier_seconds[:, peptide],
        sigma_seconds=base.sigma_seconds[peptide],
        purity=base.purity[peptide],
        ion_peptide=first[ion] + np.arange(len(ion)) - (np.cumsum(count) - count)[ion],
        ion_charge=base.ion_charge[ion],
        ion_share=base.ion_share[ion],
    )
    return _Forms(sample, peptide, patterns)


def _harvest(
    rng: np.random.Generator, series: Series, base: Sample, forms: _Forms, rate: np.ndarray, time_hours: float
) -> Sample:
    """Its second channel is the protein that was made in the heavy medium, and so has the converted prolines."""
    edges = np.linspace(0, time_hours, 41)
    made = np.diff(np.exp(-rate[:, None] * (time_hours - edges)), axis=1)  # in each step, and still there
    fading = np.exp(-(edges[1:] + edges[:-1]) / 2 / series.recycling_fades_hours)
    recycled, new_is_heavy = dict(zip("KR", np.outer(series.recycled, fading), strict=True)), series.new == "heavy"
    old, new = np.zeros((2, len(forms.peptide)))
    for row, (peptide, heavy) in enumerate(zip(forms.peptide, forms.heavy, strict=True)):
        chance = np.ones(len(fading))
        for site, is_heavy in zip(re.findall("[KR]", base.sequences[peptide]), heavy, strict=True):
            chance = chance * (1 - recycled[site] if is_heavy == new_is_heavy else recycled[site])
        new[row] = made[peptide] @ chance
        at_start = np.where(np.equal(heavy, new_is_heavy), series.baseline, 1 - series.baseline).prod()
        old[row] = at_start * (1 - made[peptide].sum())
    total = base.amount.sum(axis=0) * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, len(rate))
    apex_seconds = base.apex_seconds + rng.uniform(-5, 5) + rng.normal(0, 1, len(rate))
    amount = np.array([old, new] if new_is_heavy else [new, old]) * total[forms.peptide]
    return replace(forms.sample, amount=amount, apex_seconds=apex_seconds[forms.peptide])


def _write_run(
    rng: np.random.Generator, scenario: Scenario, sample: Sample, forms: _Forms, folder: Path, name: str
) -> None:
    run = acquire(rng, replace(scenario, seed=int(rng.integers(2**31))), sample)
    queries = write_mzml(run, folder / f"{name}.mzML")
    heavy_of = dict(zip(zip(sample.sequences, sample.mass[0], strict=True), forms.heavy, strict=True))
    heavy = [heavy_of[query.match.sequence, query.match.mass] for query in queries]
    _write_lines(folder / f"{name}.pep.xml", _pepxml_lines(scenario.label, queries, heavy, name))


def _pepxml_lines(label: str, queries: list[Query], heavy: list[tuple[bool, ...]], name: str) -> Iterator[str]:
    """A mixed form is written as the heavy one, less the masses of its light sites."""
    named = [
        replace(query, match=replace(query.match, channel="heavy" if any(sites) else "light"))
        for query, sites in zip(queries, heavy, strict=True)
    ]
    hits, left_out = zip(queries, heavy, strict=True), ()
    for line in pepxml_lines(LABELS[label], named, name):
        if line.startswith("<spectrum_query"):
            query, sites = next(hits)
            places = zip(re.finditer("[KR]", query.match.sequence), sites, strict=True)
            left_out = tuple(f'<mod_aminoacid_mass position="{at.end()}"' for at, is_heavy in places if not is_heavy)
        if not line.startswith(left_out):
            yield line


def with_truth(folder: Path, proteins: dict[str, np.ndarray]) -> "pd.DataFrame":
    """A result's proteins with `true_hours` and `changed`, and whether each is `close` and its interval `holds`."""
    import pandas as pd  # late: the demo simulates without it

    truth = pd.read_csv(folder / "truth_proteins.tsv", sep="\t", keep_default_na=False)
    table = pd.DataFrame(proteins).merge(truth, on=["protein", "condition"])
    table["close"] = (table["half_life_hours"] / table["true_hours"] - 1).abs() <= CLOSE
    table["holds"] = table["true_hours"].between(table["ci_low"], table["ci_high"])
    return table
