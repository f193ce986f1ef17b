"""What elutes beside a peptide's main peak: a shoulder, an isomer, a deamidated form."""

from typing import NamedTuple

import numpy as np

from .scenarios import Scenario

DEAMIDATION_DA = 0.984016


class Form(NamedTuple):
    """Relative to the plain peak. Arrays run over peptides, so all of a peptide's ions are alike."""

    amount: np.ndarray  # (channels, peptides)
    later_sigmas: np.ndarray
    wider: float = 1.0
    heavier_da: float = 0.0


def forms(scenario: Scenario, channels: int, peptides: int) -> list[Form]:
    """The main peak first. These draws are apart from the run's, which so stays the same without them."""
    rng = np.random.default_rng([scenario.seed, 2])

    def between(low: float, high: float, share: float = 1.0) -> np.ndarray:
        return rng.uniform(low, high, peptides) * (rng.random(peptides) < share)

    alike, side = np.ones((channels, 1)), rng.choice([-1, 1], peptides)
    hump = alike * between(0.15, 0.5, scenario.shoulders)
    other_ratio = 4.0 ** (np.linspace(-0.5, 0.5, channels)[:, None] * rng.choice([-1, 1], peptides))
    companions = [
        Form(hump, side * between(1.5, 3.5), wider=1.4),
        Form(other_ratio * between(0.5, 1.5, scenario.isomers), -side * between(3, 5)),
        Form(alike * between(0.1, 0.6, scenario.deamidated), between(0, 2), heavier_da=DEAMIDATION_DA),
    ]
    return [Form(1 - hump, np.zeros(peptides)), *(form for form in companions if form.amount.any())]
