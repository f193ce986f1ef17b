"""Estimates how complete the labelling is, from the shapes of the strongest labelled envelopes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tppquant.chemistry.envelopes import LABEL_NEUTRONS
from tppquant.extract.channel_envelopes import channel_envelopes
from tppquant.extract.clusters import Extent, Extractor, on_columns
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

_STRONGEST = 100
_AT_PRECURSOR = Extent(0.0, 1, 1, isotopes=4, below=3)
_LEAST_HEIGHT = 8.0  # noise floors, of a labelled form's main isotopes
_USUAL_SHARE = 0.25  # of the ions, that have so strong a labelled form where there is a label at all
_ENVELOPE_CV = 0.07
_FAINTEST = 0.003  # of an ion's tallest peak: neither the envelope nor the instrument is more exact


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
        impurity = _best_shortfall(extractor, ions, lambda lost: replace(model, purity=1 - lost), 0.005, most=0.25)
        model = replace(model, purity=1 - impurity)
    if labelling.proline_13c_15n:
        with_proline = ions.take(ions.prolines > 0)
        converted = _best_shortfall(
            extractor, with_proline, lambda share: replace(model, proline_conversion=share), 0.002, most=0.5
        )
        # Less than this is what stray peaks at the satellite's position add up to.
        model = replace(model, proline_conversion=converted if converted > 0.005 else 0.0)
    return model


@dataclass(frozen=True)
class _Spectra:
    """Each ion's isotope peaks where it was identified, in noise floors."""

    ions: Precursors
    step: np.ndarray
    used: np.ndarray
    height: np.ndarray
    steady: np.ndarray  # there in every scan

    def misfit(self, extractor: Extractor, model: RunModel) -> float:
        envelopes = channel_envelopes(self.ions, extractor.labelling, model)
        envelope = on_columns(envelopes, self.step, self.used, self.ions.charge, 1)[0]
        height = self.height
        sd = np.hypot(
            _ENVELOPE_CV * height, 0.5 + 0.2 * np.sqrt(height) + _FAINTEST * height.max(axis=1, keepdims=True)
        )
        weight = (self.used & self.steady) / sd**2
        for _ in range(2):
            normal = (envelope * weight[:, None]) @ envelope.transpose(0, 2, 1) + 1e-12 * np.eye(envelope.shape[1])
            amount = np.linalg.solve(normal, envelope @ (weight * height)[..., None])
            expected = (np.maximum(amount, 0) * envelope).sum(axis=1)
            # A peak that is not matched in every scan is only bounded: by the floor, or by what covers it.
            z = np.where(self.steady, height - expected, np.maximum(expected - height - 1, 0)) / sd
            weight = weight / (1 + z**2 / 2)
        # The second logarithm lets an ion that fits badly at every value say little.
        return float(4 * np.log1p((self.used * np.log1p(z**2 / 2)).sum(axis=1) / 4).sum())


def _strongest(extractor: Extractor, ions: Precursors, model: RunModel) -> _Spectra:
    clusters = extractor.clusters(ions, replace(model, tolerance_ppm=1.5 * model.tolerance_ppm), _AT_PRECURSOR)
    matched, scans = clusters.matched_intensity(), clusters.scan_count[:, None]
    height = clusters.intensity.sum(axis=2) / clusters.floor.sum(axis=1, keepdims=True)
    labelled = (ions.atoms @ LABEL_NEUTRONS).argmax(axis=1)
    share = clusters.envelope[np.arange(len(ions)), labelled]
    # The true envelope is what is being looked for, so any two of the likely isotopes will do.
    likely = (share > 0.05 * share.max(axis=1, keepdims=True)) & (share > clusters.envelope.sum(axis=1) / 2)
    steady = (matched > 0).sum(axis=2) == scans
    strength = np.sort(height * (steady & likely), axis=1)[:, -2]
    if (
        np.mean(strength > _LEAST_HEIGHT) < _USUAL_SHARE
    ):  # as few as other ions account for: believe only identified ones
        strength *= ions.channel == labelled
    rows = np.argsort(-strength, kind="stable")[: min(_STRONGEST, np.sum(strength > _LEAST_HEIGHT))]
    return _Spectra(ions.take(rows), clusters.step[rows], clusters.recorded[rows], height[rows], steady[rows])


def _best_shortfall(
    extractor: Extractor, ions: Precursors, with_value: Callable[[float], RunModel], typical: float, most: float
) -> float:
    """The value, from next to nothing up to `most`, whose envelopes fit best; near `typical` if the data say little."""
    if not len(ions) or not len((spectra := _strongest(extractor, ions, with_value(most / 4))).ions):
        return typical

    def cost(log_value: float) -> tuple[float, float]:
        # A peak that should not be there may be foreign, but one that should be and is not leaves no doubt.
        doubt = (0.3 if log_value > np.log(typical) else 0.03) * (log_value - np.log(typical)) ** 2
        return spectra.misfit(extractor, with_value(float(np.exp(log_value)))) + doubt, log_value

    grid = np.linspace(np.log(most / 400), np.log(most), 7)
    best, stride = min(map(cost, grid)), grid[1] - grid[0]
    for _ in range(4):
        stride /= 2
        best = min(best, cost(best[1] - stride), cost(min(best[1] + stride, grid[-1])))
    return float(np.exp(best[1]))
