"""Simulates several runs of one digest: conditions, replicates, fractions and label swaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from .runs import Run, acquire
from .samples import Sample, draw_sample
from .scenarios import Study

FRACTION_SPILL = 0.2  # the width of a peptide's peak in the first separation, in fractions
ABSENT_LOG2 = -20
STANDARD = ""  # in the place of a condition: the design does not name the common reference


@dataclass(frozen=True)
class Injection:
    name: str
    conditions: tuple[str, ...]  # one for each channel
    replicate: int
    fraction: int
    run: Run


@dataclass(frozen=True)
class Truth:
    """Arrays over the proteins."""

    changes: dict[str, np.ndarray]  # each condition's log2 amount over the protein's usual one
    erratic: np.ndarray  # bool, as is the next
    contaminant: np.ndarray


def simulate_study(study: Study) -> tuple[Truth, Iterator[Injection]]:
    """What is true of each protein, and the runs, made one at a time."""
    rng = np.random.default_rng(study.seed)
    base = draw_sample(rng, replace(study.scenario, ratios=(1,), deviant_peptides=0), study.scenario.minutes * 60)
    if len(base.amount) not in (1, 2 if study.common_reference else len(study.conditions)):
        raise ValueError("a labelled study needs one condition for each channel")
    proteins = study.scenario.proteins
    changes = {condition: np.zeros(proteins) for condition in study.conditions}
    first, *later = changes.values()
    for change in later:
        chosen = rng.choice(proteins, round(study.changed * proteins), replace=False)
        rises = np.diff(np.ceil(np.arange(chosen.size + 1) * study.rising)) > 0
        change[chosen] = np.log2(study.fold_change) * np.where(rises, 1, -1)
    # Proteins are drawn at random, so the first ones are as good as any.
    edges = np.cumsum([0, study.switched / 2, study.switched / 2, study.erratic, study.contaminants]) * proteins
    on, off, erratic, contaminant = (np.isin(np.arange(proteins), range(*ends)) for ends in pairwise(map(round, edges)))
    first[on] = ABSENT_LOG2
    for change in later:
        change[off], change[erratic | contaminant] = ABSENT_LOG2, 0
    truth = Truth(changes, erratic, contaminant)
    return truth, _injections(rng, study, base, truth)


def _injections(rng: np.random.Generator, study: Study, base: Sample, truth: Truth) -> Iterator[Injection]:
    n = len(base.sequences)
    protein_sd = study.protein_log2_sd * rng.lognormal(0, 0.4, study.scenario.proteins)
    peptide_changes = {condition: change[base.protein] for condition, change in truth.changes.items()}
    for change in list(peptide_changes.values())[1:]:  # with no change at all, no peptide has one of its own
        change += (rng.random(n) < study.scenario.deviant_peptides * bool(study.changed)) * rng.normal(0, 2, n)
    edges = np.r_[-np.inf, 1 : study.fractions, np.inf][:, None]
    shares = np.diff(ndtr((edges - rng.uniform(0, study.fractions, n)) / FRACTION_SPILL), axis=0)

    def digest(condition: str, replicate: int) -> np.ndarray:
        log2 = peptide_changes.get(condition, 0) + rng.normal(0, protein_sd)[base.protein]
        log2 += rng.normal(0, study.peptide_log2_sd, n) + rng.normal(0, study.loading_log2_sd)
        log2 += ABSENT_LOG2 * truth.erratic[base.protein] * (replicate > 1 and condition in study.conditions[1:])
        return np.maximum(2**log2 * (rng.random(n) >= study.absent_peptides), 1e-12)

    standard = digest(STANDARD, 1) if study.common_reference else np.ones(n)
    for name, conditions, replicate in _mixtures(study, labelled=len(base.amount) > 1):
        amount = base.amount * [standard if each == STANDARD else digest(each, replicate) for each in conditions]
        amount[1:, truth.contaminant[base.protein]] *= 2.0**ABSENT_LOG2
        for fraction, share in enumerate(shares, 1):
            run = _inject(rng, study, replace(base, amount=amount * share, ratio=amount / amount[0]))
            yield Injection(name + f"_f{fraction}" * (study.fractions > 1), conditions, replicate, fraction, run)


def _mixtures(study: Study, labelled: bool) -> list[tuple[str, tuple[str, ...], int]]:
    """The name, conditions and replicate of everything that is fractionated and injected."""
    replicates = range(1, study.replicates + 1)
    if study.common_reference:
        return [(f"{condition}_{r}", (STANDARD, condition), r) for condition in study.conditions for r in replicates]
    if labelled:
        return [(f"mix_{r}", study.conditions[:: -1 if study.label_swap and r % 2 == 0 else 1], r) for r in replicates]
    return [(f"{condition}_{r}", (condition,), r) for condition in study.conditions for r in replicates]


def _inject(rng: np.random.Generator, study: Study, sample: Sample) -> Run:
    n = len(sample.sequences)
    shift, bend, phase = rng.uniform(-1, 1, 3)
    along = sample.apex_seconds / (study.scenario.minutes * 60)
    drift = study.drift_seconds * (shift + bend * np.sin(5 * along + np.pi * phase))
    sample = replace(
        sample,
        amount=sample.amount * 2 ** rng.normal(0, study.response_log2_sd, n),
        apex_seconds=sample.apex_seconds + drift + rng.normal(0, study.apex_jitter_seconds, n),
    )
    ppm_offset = rng.normal(study.scenario.ppm_offset, study.ppm_offset_sd)
    return acquire(rng, replace(study.scenario, ppm_offset=ppm_offset, seed=int(rng.integers(2**31))), sample)
