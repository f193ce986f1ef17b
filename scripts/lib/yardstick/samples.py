"""What is injected: a tryptic digest of random proteins, mixed in known ratios."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .chemistry import FREQUENCY, LABELS, Formula, monoisotopic_mass, peptide_formulas
from .scenarios import NOISE_FLOOR, Scenario


@dataclass(frozen=True)
class Sample:
    """Arrays run over peptides, after the channel where there is one; those named so run over ions."""

    protein_ratios: dict[str, np.ndarray]  # each labelled channel over light
    sequences: list[str]
    protein: np.ndarray
    formulas: list[list[Formula]]
    mass: np.ndarray
    amount: np.ndarray  # the whole envelope at its apex
    ratio: np.ndarray  # over light
    apex_seconds: np.ndarray
    earlier_seconds: np.ndarray  # than `apex_seconds`, through deuterium
    sigma_seconds: np.ndarray
    purity: np.ndarray
    ion_peptide: np.ndarray
    ion_charge: np.ndarray
    ion_share: np.ndarray
    chains: tuple[str, ...] = ()  # the proteins' sequences


def accession(protein: int) -> str:
    return f"sp|S{protein:05d}|SIM{protein}_SYNTH"


def draw_sample(rng: np.random.Generator, scenario: Scenario, last_seconds: float) -> Sample:
    label = LABELS[scenario.label]
    protein_ratios = {channel: rng.choice(scenario.ratios, scenario.proteins) for channel in list(label.channels)[1:]}
    sequences, protein, chains = _digest(rng, scenario.proteins)
    n = len(sequences)

    ratio = np.ones((len(label.channels), n))
    for row, ratios in zip(ratio[1:], protein_ratios.values(), strict=True):
        row[:] = ratios[protein] * np.where(rng.random(n) < scenario.deviant_peptides, 2 ** rng.normal(0, 2, n), 1)
    if scenario.loads:
        loads = np.array(scenario.loads) / scenario.loads[0]
        ratio *= loads[:, None]
        protein_ratios = {name: own * load for (name, own), load in zip(protein_ratios.items(), loads[1:], strict=True)}
    total = NOISE_FLOOR * 10 ** (rng.normal(1.75, 0.55, scenario.proteins)[protein] + rng.normal(0, 0.55, n))
    apex = rng.uniform(25, last_seconds - 35, n)
    sigma = scenario.peak_sigma_seconds * rng.lognormal(0, 0.2, n)
    purity = np.full(n, scenario.purity or label.purity)
    if scenario.purity_sd:
        purity = np.clip(purity + rng.normal(0, scenario.purity_sd, scenario.proteins)[protein], 0.05, 0.995)
    if scenario.label == "o18":  # exchange differs by peptide, and is better at arginine
        at_arginine = np.array([s[-1] == "R" for s in sequences])
        purity = np.where(at_arginine, rng.beta(10, 0.9, n), rng.beta(7.6, 1.7, n)) * (scenario.purity or 1)

    formulas = [peptide_formulas(sequences, label, channel) for channel in label.channels]
    mass = np.array([[monoisotopic_mass(formula) for formula in channel] for channel in formulas])
    ions = _ionise(rng, mass[0])
    deuterium = np.array([[formula.get("2H", 0) for formula in channel] for channel in formulas])
    earlier = deuterium * label.seconds_earlier_per_deuterium * rng.lognormal(0, 0.3, n)
    amount = total * ratio / ratio.sum(axis=0)
    amount *= len(ratio) / 2 if label.between else 1  # each sample of a multiplex is loaded as a duplex's is
    amount[0] *= scenario.light_share
    return Sample(
        protein_ratios, sequences, protein, formulas, mass, amount, ratio, apex, earlier, sigma, purity, *ions, chains
    )


def _digest(rng: np.random.Generator, proteins: int) -> tuple[list[str], np.ndarray, tuple[str, ...]]:
    weights = np.array(list(FREQUENCY.values()))
    origin: dict[str, int] = {}
    chains = []
    for index in range(proteins):
        chain = "".join(rng.choice(list(FREQUENCY), rng.integers(150, 700), p=weights / weights.sum()))
        chains.append(chain)
        pieces = re.findall("[^KR]*[KR]", chain)
        missed = [a + b for a, b in pairwise(pieces) if rng.random() < 0.12]
        for piece in pieces + missed:
            if 7 <= len(piece) <= 34:
                origin.setdefault(piece, index)
    return list(origin), np.array(list(origin.values())), tuple(chains)


def _ionise(rng: np.random.Generator, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The peptide, charge and signal share of each ion; a third of the peptides show a second charge."""
    main = np.clip(np.rint(mass / 850 + rng.normal(0.2, 0.3, mass.size)), 2, 5).astype(int)
    twice = np.flatnonzero(rng.random(mass.size) < 0.33)
    ions = np.concatenate([np.arange(mass.size), twice])
    charge = np.concatenate([main, main[twice] + 1])
    share = np.concatenate([np.ones(mass.size), rng.uniform(0.1, 0.7, twice.size)])
    seen = (mass[ions] / charge > 350) & (mass[ions] / charge < 1550)
    return ions[seen], charge[seen], share[seen]
