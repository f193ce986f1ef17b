"""Estimates how complete the labelling is, from the shapes of the strongest labelled envelopes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tppquant.chemistry.channels import channel_envelopes
from tppquant.chemistry.envelopes import LABEL_NEUTRONS
from tppquant.data.precursors import Precursors
from tppquant.data.run_model import RunModel
from tppquant.extract.clusters import Extent, Extractor, on_columns

_STRONGEST = 120
_AT_SIGHTING = Extent(0.0, 1, 1, isotopes=4, below=3)


def estimate_labelling(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """Sets whichever of purity, 18O incorporation and proline conversion the label has."""
    labelling = extractor.labelling
    if labelling.exchanged_oxygen:

        def exchanged(missing: float) -> RunModel:
            return replace(model, incorporation_k=1 - missing, incorporation_r=1 - missing)

        overall = _best_shortfall(extractor, ions, exchanged, typical=0.12, most=0.6)
        missing_k, missing_r = (
            _best_shortfall(extractor, ions.take(ions.ends_in_arginine == arginine), exchanged, overall, most=0.6)
            for arginine in (False, True)
        )
        return replace(model, incorporation_k=1 - missing_k, incorporation_r=1 - missing_r)
    if (ions.atoms @ LABEL_NEUTRONS).any():
        impurity = _best_shortfall(extractor, ions, lambda lost: replace(model, purity=1 - lost), 0.008, most=0.25)
        model = replace(model, purity=1 - impurity)
    if labelling.proline_13c_15n:
        with_proline = ions.take(ions.prolines > 0)
        converted = _best_shortfall(
            extractor, with_proline, lambda share: replace(model, proline_conversion=share), 0.002, most=0.5
        )
        # Less than this is what stray peaks at the satellite's position add up to.
        model = replace(model, proline_conversion=converted if converted > 0.005 else 0.0)
    return model


def _best_shortfall(
    extractor: Extractor, ions: Precursors, with_value: Callable[[float], RunModel], typical: float, most: float
) -> float:
    """The value, from next to nothing up to `most`, whose envelopes fit best; near `typical` if the data say little."""
    if not len(ions):
        return typical
    widest = with_value(most / 2)
    clusters = extractor.clusters(ions, widest, _AT_SIGHTING)
    scans = np.maximum(clusters.scan_count, 1)[:, None]
    floor = clusters.floor.sum(axis=1, keepdims=True) / scans
    matched = clusters.matched_intensity()
    height = matched.sum(axis=2) / scans / floor
    labelled = (
        np.minimum(height / np.maximum(clusters.envelope[:, -1], 1e-9), 1e30)
        + 1e30 * (clusters.envelope[:, -1] < 0.5 * clusters.envelope[:, -1].max(axis=1, keepdims=True))
    ).min(axis=1)
    strongest = np.argsort(-labelled, kind="stable")[: min(_STRONGEST, max(len(ions) // 3, 10))]
    ions, height, step, used = (
        ions.take(strongest),
        height[strongest],
        clusters.step[strongest],
        clusters.recorded[strongest],
    )
    seen = (matched[strongest] > 0).sum(axis=2) == scans[strongest]
    sd = np.hypot(0.07 * height, 0.5 + 0.2 * np.sqrt(height))

    def misfit(log_value: float) -> float:
        envelopes = channel_envelopes(ions, extractor.labelling, with_value(float(np.exp(log_value))))
        envelope = on_columns(envelopes, step, used, ions.charge, 1)[0]
        weight = (used & seen) / sd**2
        for _ in range(2):
            normal = np.einsum("ick,idk,ik->icd", envelope, envelope, weight) + 1e-12 * np.eye(envelope.shape[1])
            amount = np.linalg.solve(normal, (envelope * (weight * height)[:, None]).sum(axis=2)[..., None])
            expected = (np.maximum(amount, 0) * envelope).sum(axis=1)
            # A peak that is not in every scan is somewhere near or under the floor.
            z = np.where(seen, height - expected, np.maximum(expected - height - 1, 0)) / sd
            weight = weight / (1 + z**2 / 2)
        return float((used * np.log1p(z**2 / 2)).sum() + 0.1 * (log_value - np.log(typical)) ** 2)

    grid = np.linspace(np.log(most / 400), np.log(most), 7)
    scores = [misfit(value) for value in grid]
    best, score, stride = grid[np.argmin(scores)], min(scores), grid[1] - grid[0]
    for _ in range(4):
        stride /= 2
        score, best = min((score, best), *((misfit(at), at) for at in (best - stride, min(best + stride, grid[-1]))))
    return float(np.exp(best))
