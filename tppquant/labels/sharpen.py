"""Recovers the decimals that a search's masses lack from the precursors that the instrument measured."""

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, NOTHING
from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass
from tppquant.identifications.table import Identifications
from tppquant.labels.catalogue import LABEL_FREE
from tppquant.labels.declarations import SiteState, States
from tppquant.labels.sampled_hits import read_hits
from tppquant.robust import MAD_TO_SD

_MIN_HITS = 8
_MAX_SCATTER_PPM = 20.0  # an ion trap's precursors add nothing
_MIN_SCATTER_PPM = 0.02  # below this they were calculated, not measured
_LEAST_TOLERANCE_DA = 0.002
_ROUNDS = 12


def sharpened(states: States, sample: Identifications) -> States:
    """The states, with better masses for the rounded ones that enough hits carry."""
    rounded = [
        (site, state)
        for site, own in states.items()
        for state in own
        if state.rounding_da > PRECISE_DA and state.written_da
    ]
    if not rounded or any(state.mass.average for _, state in rounded):
        return states
    keys = list(dict.fromkeys((site, round(state.written_da, 4)) for site, state in rounded))
    counts, written_da = _counts(sample, keys)
    usable = (written_da > 0) & (sample.precursor_mass_da > 0)
    carried = np.count_nonzero(counts[usable], axis=0) >= _MIN_HITS
    if not carried.any():
        return states
    errors = _rounding_errors(counts[usable][:, carried], written_da[usable], sample.precursor_mass_da[usable])
    found = dict(zip((key for key, kept in zip(keys, carried, strict=True) if kept), errors, strict=False))

    def sharp(site: str, state: SiteState) -> SiteState:
        error_da, tolerance_da = found.get((site, round(state.written_da, 4)), (0.0, np.inf))
        mass = StatedMass(state.written_da + error_da, max(tolerance_da, _LEAST_TOLERANCE_DA))
        if mass.tolerance_da >= state.rounding_da or abs(error_da) > state.rounding_da + mass.tolerance_da:
            return state
        # A state can be more exact than it was written, if the formula that was taken for its static part is right.
        holds = abs(mass.da - state.mass.da) <= state.mass.tolerance_da + mass.tolerance_da
        return state if holds and state.mass.tolerance_da <= mass.tolerance_da else state._replace(mass=mass)

    return {site: [sharp(site, state) for state in own] for site, own in states.items()}


def _counts(sample: Identifications, keys: list[tuple[str, float]]) -> tuple[np.ndarray, np.ndarray]:
    """(hits, keys): how many sites of each hit have each written mass; and the sum of all its sites."""
    counts, written_da = np.zeros((len(sample), len(keys))), np.zeros(len(sample))
    for rows, readings, own in read_hits(sample, LABEL_FREE):
        counts[rows] = own @ np.array([[(r.site, round(r.written_da, 4)) == key for key in keys] for r in readings])
        written_da[rows] = own @ np.array([BARE_SITES.get(r.site, NOTHING).mass_da + r.written_da for r in readings])
    return counts, written_da


def _rounding_errors(counts: np.ndarray, written_da: np.ndarray, measured_da: np.ndarray) -> list[tuple[float, float]]:
    """For each column, what its mass lacks and three standard errors of that, by a robust fit with a ppm offset."""
    ppm_da = written_da * 1e-6
    design = np.column_stack([counts / ppm_da[:, None], np.ones(len(counts))])
    solution, weight = np.zeros(design.shape[1]), np.ones(len(counts))

    def residual_ppm() -> np.ndarray:
        off_da = measured_da - written_da - design @ solution * ppm_da
        return np.asarray((off_da - np.rint(off_da / CARBON_STEP_DA) * CARBON_STEP_DA) / ppm_da)

    for _ in range(_ROUNDS):
        normal = (design.T * weight) @ design + 1e-6 * np.eye(len(solution))
        solution = solution + np.linalg.solve(normal, design.T @ (weight * residual_ppm()))
        scatter_ppm = MAD_TO_SD * float(np.median(np.abs(residual_ppm())))
        weight = 1 / (1 + (residual_ppm() / (2.4 * scatter_ppm + 1e-9)) ** 2)
    if not _MIN_SCATTER_PPM < scatter_ppm < _MAX_SCATTER_PPM:
        return []
    standard_errors_da = scatter_ppm * np.sqrt(np.abs(np.diag(np.linalg.inv(normal))))
    return list(zip(solution[:-1].tolist(), (3 * standard_errors_da[:-1]).tolist(), strict=True))
