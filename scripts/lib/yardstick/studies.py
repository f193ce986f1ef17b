"""Simulates several runs of one digest: conditions, replicates, fractions and label swaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from .runs import Run, acquire
from .samples import Sample, draw_sample
from .scenarios import Study

FRACTION_SPILL = 0.2  # the width of a peptide's peak in the first separation, in fractions


@dataclass(frozen=True)
class Injection:
    name: str
    conditions: tuple[str, ...]  # one for each channel
    replicate: int
    fraction: int
    run: Run


def simulate_study(study: Study) -> tuple[dict[str, np.ndarray], Iterator[Injection]]:
    """Each condition's true log2 change for each protein, and the runs, made one at a time."""
    rng = np.random.default_rng(study.seed)
    base = draw_sample(rng, replace(study.scenario, ratios=(1,), deviant_peptides=0), study.scenario.minutes * 60)
    if len(base.amount) not in (1, len(study.conditions)):
        raise ValueError("a labelled study needs one condition for each channel")
    changes = {condition: np.zeros(study.scenario.proteins) for condition in study.conditions}
    for change in list(changes.values())[1:]:
        chosen = rng.choice(change.size, round(study.changed * change.size), replace=False)
        change[chosen] = np.log2(study.fold_change) * (-1) ** np.arange(chosen.size)
    return changes, _injections(rng, study, base, changes)


def _injections(
    rng: np.random.Generator, study: Study, base: Sample, changes: dict[str, np.ndarray]
) -> Iterator[Injection]:
    n = len(base.sequences)
    protein_sd = study.protein_log2_sd * rng.lognormal(0, 0.4, study.scenario.proteins)
    peptide_changes = {condition: change[base.protein] for condition, change in changes.items()}
    for change in list(peptide_changes.values())[1:]:  # with no change at all, no peptide has one of its own
        change += (rng.random(n) < study.scenario.deviant_peptides * bool(study.changed)) * rng.normal(0, 2, n)
    edges = np.r_[-np.inf, 1 : study.fractions, np.inf][:, None]
    shares = np.diff(ndtr((edges - rng.uniform(0, study.fractions, n)) / FRACTION_SPILL), axis=0)

    def digest(condition: str) -> np.ndarray:
        log2 = peptide_changes[condition] + rng.normal(0, protein_sd)[base.protein]
        log2 += rng.normal(0, study.peptide_log2_sd, n) + rng.normal(0, study.loading_log2_sd)
        return np.maximum(2**log2 * (rng.random(n) >= study.absent_peptides), 1e-12)

    for name, conditions, replicate in _mixtures(study, labelled=len(base.amount) > 1):
        amount = base.amount * [digest(condition) for condition in conditions]
        for fraction, share in enumerate(shares, 1):
            run = _inject(rng, study, replace(base, amount=amount * share, ratio=amount / amount[0]))
            yield Injection(name + f"_f{fraction}" * (study.fractions > 1), conditions, replicate, fraction, run)


def _mixtures(study: Study, labelled: bool) -> list[tuple[str, tuple[str, ...], int]]:
    """The name, conditions and replicate of everything that is fractionated and injected."""
    replicates = range(1, study.replicates + 1)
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
