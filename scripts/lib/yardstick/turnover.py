"""Simulates a pulsed-SILAC series with known half-lives, and scores a result against them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .chemistry import LABELS, add, monoisotopic_mass, site_formula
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
    reference: str | None = None  # the channel of a triplex that holds one constant sample; the others are pulsed
    synthesis: tuple[float, ...] = (
        1,
    )  # over what a steady state needs; dealt to the last condition's proteins in turn
    mixing_sd: float = 0.0  # of the amount of reference that a dish gets
    level_sd: float = 0.0  # of a protein's amount in the reference, over that in the cells at time 0
    peptide_level_sd: float = 0.0  # of a peptide's, around its protein's
    amount_sd: float = 0.0  # of a protein's amount from dish to dish

    @property
    def pulsed(self) -> list[str]:
        """The lighter and the heavier of the channels that the cells are grown in."""
        return [name for name in LABELS[self.scenario.label].channels if name != self.reference]


# Of every six proteins, one is made three times as fast as it is lost, and one a third as fast.
WITH_REFERENCE = Series(
    Scenario("silac-triplex", ms2_per_cycle=0),
    times_hours=(3, 8, 24, 48),
    half_lives_hours=(5, 60),
    reference="medium",
    synthesis=(3, 1 / 3, 1, 1, 1, 1),
    mixing_sd=0.2,
    level_sd=0.5,
    peptide_level_sd=0.05,
    amount_sd=0.02,
)


@dataclass(frozen=True)
class _Forms:
    """A row for each way in which a peptide's sites can be labelled."""

    sample: Sample  # with the forms for its peptides
    peptide: np.ndarray
    channels: list[tuple[str, ...]]  # for each site


def write_series(series: Series, folder: Path) -> None:
    """design.tsv, NAME.mzML and NAME.pep.xml for each run, and truth_proteins.tsv."""
    folder.mkdir(parents=True, exist_ok=True)
    rng, scenario = np.random.default_rng(series.seed), series.scenario
    base = draw_sample(rng, replace(scenario, ratios=(1,), deviant_peptides=0), scenario.minutes * 60)
    forms, proteins, peptides = _forms(base, series), scenario.proteins, len(base.sequences)
    usual_hours = np.exp(rng.uniform(*np.log(series.half_lives_hours), proteins))
    deviant = rng.random(peptides) < scenario.deviant_peptides
    own = np.exp(rng.normal(0, np.where(deviant, 1.0, series.peptide_sd)))
    level = np.ones(peptides)
    if series.reference:
        level = rng.lognormal(0, series.level_sd, proteins)[base.protein]
        level *= rng.lognormal(0, series.peptide_level_sd, peptides)
    design: list[list] = []
    truth: list[list] = []
    for number, condition in enumerate(series.conditions):
        changed = (rng.random(proteins) < series.changed) & (number > 0)
        hours = usual_hours * np.where(changed, rng.choice([0.5, 2], proteins), 1)
        synthesis = np.resize(series.synthesis if condition == series.conditions[-1] else 1, proteins)
        truth += ([accession(at), condition, hours[at], changed[at], synthesis[at]] for at in range(proteins))
        for replicate in range(1, series.replicates + 1):
            culture = np.log(2) / hours * rng.lognormal(0, series.replicate_sd, proteins)
            for time_hours in series.times_hours:
                dish = culture * rng.lognormal(0, series.sample_sd, proteins)
                rate = dish[base.protein] * own + np.log(2) / series.doubling_hours
                name = f"{condition or 'pulse'}_{replicate}_{time_hours:g}h".replace(".", "p")
                sample = _harvest(rng, series, base, forms, rate, time_hours, synthesis[base.protein])
                if series.reference:
                    sample = _with_reference(rng, series, base, forms, sample, level)
                _write_run(rng, scenario, sample, forms, folder, name)
                design.append([f"{name}.pep.xml", time_hours, replicate, *[condition] * bool(condition)])
    header = ["file", "time_hours", "replicate", "condition"][: len(design[0])]
    _write_rows(folder / "design.tsv", header, design)
    header = ["protein", "condition", "true_hours", "changed", "true_synthesis_to_loss"]
    _write_rows(folder / "truth_proteins.tsv", header, truth)


def _forms(base: Sample, series: Series) -> _Forms:
    label = LABELS[series.scenario.label]
    shifts = label.channels
    peptides, patterns, formulas = [], [], []
    for number, sequence in enumerate(base.sequences):
        sites = [residue for residue in sequence if residue in label.heavy]
        ways = list(product(series.pulsed, repeat=len(sites)))
        if series.reference:
            ways.append((series.reference,) * len(sites))
        for channels in ways:
            peptides.append(number)
            patterns.append(channels)
            gains = ((shifts[name].get(site, {}), 1) for site, name in zip(sites, channels, strict=True))
            formulas.append(add([(base.formulas[0][number], 1), *gains]))
    peptide, mass = np.array(peptides), np.array([monoisotopic_mass(formula) for formula in formulas])
    first, count = np.searchsorted(peptide, base.ion_peptide), np.bincount(peptide)[base.ion_peptide]
    ion = np.repeat(np.arange(len(first)), count)
    sample = replace(
        base,
        sequences=[base.sequences[at] for at in peptide],
        protein=base.protein[peptide],
        formulas=[formulas] * len(shifts),
        mass=np.array([mass] * len(shifts)),
        ratio=np.ones((len(shifts), len(peptide))),
        earlier_seconds=base.earlier_seconds[:, peptide],
        sigma_seconds=base.sigma_seconds[peptide],
        purity=base.purity[peptide],
        ion_peptide=first[ion] + np.arange(len(ion)) - (np.cumsum(count) - count)[ion],
        ion_charge=base.ion_charge[ion],
        ion_share=base.ion_share[ion],
    )
    return _Forms(sample, peptide, patterns)


def _harvest(
    rng: np.random.Generator, series: Series, base: Sample, forms: _Forms, rate: np.ndarray, time_hours: float,
    synthesis: np.ndarray,
) -> Sample:  # fmt: skip
    """A channel is the protein that was made in its medium, and so has its converted prolines."""
    edges = np.linspace(0, time_hours, 41)
    made = np.diff(np.exp(-rate[:, None] * (time_hours - edges)), axis=1)  # in each step, and still there
    fading = np.exp(-(edges[1:] + edges[:-1]) / 2 / series.recycling_fades_hours)
    recycled, new_is_heavy = dict(zip("KR", np.outer(series.recycled, fading), strict=True)), series.new == "heavy"
    old, new = np.zeros((2, len(forms.peptide)))
    for row, (peptide, channels) in enumerate(zip(forms.peptide, forms.channels, strict=True)):
        if series.reference in channels:
            continue
        chance, heavy = np.ones(len(fading)), [name == series.pulsed[1] for name in channels]
        for site, is_heavy in zip(re.findall("[KR]", base.sequences[peptide]), heavy, strict=True):
            chance = chance * (1 - recycled[site] if is_heavy == new_is_heavy else recycled[site])
        new[row] = made[peptide] @ chance * synthesis[peptide]
        at_start = np.where(np.equal(heavy, new_is_heavy), series.baseline, 1 - series.baseline).prod()
        old[row] = at_start * (1 - made[peptide].sum())
    total = base.amount.sum(axis=0) * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, len(rate))
    apex_seconds = base.apex_seconds + rng.uniform(-5, 5) + rng.normal(0, 1, len(rate))
    shares = dict(zip(series.pulsed, [old, new] if new_is_heavy else [new, old], strict=True))
    is_reference = np.array([series.reference in channels for channels in forms.channels])
    amount = np.array([shares.get(name, is_reference) for name in LABELS[series.scenario.label].channels])
    amount = amount * total[forms.peptide]
    return replace(forms.sample, amount=amount, apex_seconds=apex_seconds[forms.peptide])


def _with_reference(
    rng: np.random.Generator, series: Series, base: Sample, forms: _Forms, sample: Sample, level: np.ndarray
) -> Sample:
    """The reference at each peptide's `level`, as it is pipetted into this dish's harvest."""
    dish = rng.lognormal(0, series.amount_sd, series.scenario.proteins)[base.protein]
    factor = (level * dish * rng.lognormal(0, series.mixing_sd))[forms.peptide]
    is_reference = np.array([name == series.reference for name in LABELS[series.scenario.label].channels])
    return replace(sample, amount=sample.amount * np.where(is_reference[:, None], factor, 1))


def _write_run(
    rng: np.random.Generator, scenario: Scenario, sample: Sample, forms: _Forms, folder: Path, name: str
) -> None:
    run = acquire(rng, replace(scenario, seed=int(rng.integers(2**31))), sample)
    queries = write_mzml(run, folder / f"{name}.mzML")
    channels_of = dict(zip(zip(sample.sequences, sample.mass[0], strict=True), forms.channels, strict=True))
    channels = [channels_of[query.match.sequence, query.match.mass] for query in queries]
    _write_lines(folder / f"{name}.pep.xml", _pepxml_lines(scenario.label, queries, channels, name))


def _pepxml_lines(label: str, queries: list[Query], channels: list[tuple[str, ...]], name: str) -> Iterator[str]:
    """Each form is written as the heavy one, and then its other sites get their own masses, or none if light."""
    named = [
        replace(query, match=replace(query.match, channel="heavy" if set(sites) - {"light"} else "light"))
        for query, sites in zip(queries, channels, strict=True)
    ]
    hits, rewritten = zip(queries, channels, strict=True), {}
    for line in pepxml_lines(LABELS[label], named, name):
        if line.startswith("<spectrum_query"):
            query, sites = next(hits)
            rewritten = {
                _site_line(label, at, "heavy"): "" if channel == "light" else _site_line(label, at, channel)
                for at, channel in zip(re.finditer("[KR]", query.match.sequence), sites, strict=True)
            }
        if line := rewritten.get(line, line):
            yield line


def _site_line(label: str, site: re.Match[str], channel: str) -> str:
    mass = monoisotopic_mass(site_formula(site[0], LABELS[label], channel))
    return f'<mod_aminoacid_mass position="{site.end()}" mass="{mass:.6f}"/>'


def with_truth(folder: Path, proteins: dict[str, np.ndarray], close: float = CLOSE) -> "pd.DataFrame":
    """A result's proteins with `true_hours` and `changed`, and whether each is `close` and its interval `holds`."""
    import pandas as pd  # late: the demo simulates without it

    truth = pd.read_csv(folder / "truth_proteins.tsv", sep="\t", keep_default_na=False)
    table = pd.DataFrame(proteins).merge(truth, on=["protein", "condition"])
    table["close"] = (table["half_life_hours"] / table["true_hours"] - 1).abs() <= close
    table["holds"] = table["true_hours"].between(table["ci_low"], table["ci_high"])
    if "synthesis_to_loss" in table:
        true = table["true_synthesis_to_loss"]
        table["synthesis_close"] = (table["synthesis_to_loss"] / true - 1).abs() <= close
        table["synthesis_holds"] = true.between(table["synthesis_to_loss_ci_low"], table["synthesis_to_loss_ci_high"])
    return table
