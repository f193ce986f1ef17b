"""Estimates how complete the labelling is, from the shapes of the strongest labelled envelopes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import LABEL_NEUTRONS
from tppquant.extract.channel_envelopes import channel_envelopes
from tppquant.extract.clusters import Extent, Extractor, on_columns
from tppquant.extract.run_model import USUAL_PURITY, RunModel
from tppquant.labels.precursors import Precursors

LEAST_ENRICHMENT = 0.2  # of a uniform label; below it the heavy envelope is the light one's shoulder
_ROUGH_ENRICHMENTS, _ROUGH_STEP = (0.97, 0.88, 0.78, 0.68, 0.58, 0.48, 0.38, 0.28), 0.09
_ENOUGH_AT_LIMIT, _ENOUGH_TO_JUDGE = 5, 20  # ions
_OFF_SD = 3.0
_STRONGEST = 100
_AT_PRECURSOR = Extent(0.0, 1, 1, isotopes=4, below=3)
_LEAST_HEIGHT = 8.0  # noise floors, of a labelled form's main isotopes
_USUAL_SHARE = 0.25  # of the ions, that have so strong a labelled form where there is a label at all
_STRAY_SHARE = 0.02  # of the ions, that wrong identifications put into a channel which is not in the sample
_LEAST_SHOWN_SHARE = 0.1  # of a channel's envelope, in peaks that are there in every scan
_ENVELOPE_CV = 0.07
_FAINTEST = 0.003  # of an ion's tallest peak: neither the envelope nor the instrument is more exact


class _Shortfall(NamedTuple):
    value: float
    assumed: bool = False
    at_limit: bool = False
    misfit_share: float = 0.0

    def noted(self, model: RunModel, name: str) -> RunModel:
        model = replace(model, misfit_share=max(model.misfit_share, self.misfit_share))
        return model.noting(name, assumed=self.assumed, at_limit=self.at_limit)


def rough_enrichment(extractor: Extractor, ions: Precursors, model: RunModel) -> float:
    """For a uniform label: of a few enrichments, the one whose tallest isotopes are most often there."""

    def support(purity: float) -> float:
        clusters = extractor.clusters(ions, replace(model, purity=purity), Extent(0.0, 1, 1))
        height = (clusters.matched_intensity() / np.maximum(clusters.floor, 1e-30)[:, None]).mean(axis=2)
        light, heavy = clusters.envelope[:, 0], clusters.envelope[:, -1]
        tallest = np.argsort(-np.where(heavy > 3 * light, heavy, 0), axis=1, kind="stable")[:, :3]
        return float(np.log1p(np.take_along_axis(height, tallest, axis=1).min(axis=1)).sum())

    supports = np.array(list(map(support, _ROUGH_ENRICHMENTS)))
    # Other ions give every enrichment some support, so without a label none stands out.
    stands_out = supports.max() > 1.5 * supports.min() + 5
    return _ROUGH_ENRICHMENTS[int(supports.argmax()) if stands_out else 0]


def estimate_labelling(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    """Sets whichever of purity, 18O incorporation and proline conversion the label has.

    A purity that `model` already has is a rough one, around which the search is made.
    """
    if extractor.labelling.exchanged_oxygen:
        return _with_incorporation(extractor, ions, model)
    if (ions.atoms @ LABEL_NEUTRONS).any():
        model = _with_purity(extractor, ions, model)
    if extractor.labelling.proline_13c_15n:
        with_proline = ions.take(ions.prolines > 0)
        converted = _best_shortfall(
            extractor, with_proline, lambda share: replace(model, proline_conversion=share), 0.002, most=0.5
        )
        # Less than this is what stray peaks at the satellite's position add up to.
        share = None if converted.assumed else converted.value if converted.value > 0.005 else 0.0
        model = converted.noted(replace(model, proline_conversion=share, misfit_share=0.0), "proline_conversion")
    return model


def _with_incorporation(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    def exchanged(missing: float) -> RunModel:
        return replace(model, incorporation_k=1 - missing, incorporation_r=1 - missing)

    overall = _best_shortfall(extractor, ions, exchanged, typical=0.12, most=0.6).value
    # Each peptide has its own incorporation, so that many do not fit the run's says nothing.
    lysine, arginine = (
        _best_shortfall(extractor, ions.take(ions.ends_in_arginine == is_r), exchanged, overall, most=0.6)._replace(
            misfit_share=0.0
        )
        for is_r in (False, True)
    )
    model = replace(model, incorporation_k=1 - lysine.value, incorporation_r=1 - arginine.value)
    return arginine.noted(lysine.noted(model, "incorporation_k"), "incorporation_r")


def _with_purity(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    def impure(lost: float) -> RunModel:
        return replace(model, purity=1 - lost)

    if model.purity is None:
        found = _best_shortfall(extractor, ions, impure, 1 - USUAL_PURITY, most=0.25)
    else:
        found = _Shortfall(1 - model.purity)
        for _ in range(2):  # the isotopes that are read follow the estimate
            found = _shortfall_near(extractor, ions, impure, found.value)
    return found.noted(replace(model, purity=None if found.assumed else 1 - found.value), "purity")


@dataclass(frozen=True)
class _Spectra:
    """Each ion's isotope peaks where it was identified, in noise floors."""

    ions: Precursors
    labelled: np.ndarray  # the channel that is judged
    step: np.ndarray
    used: np.ndarray
    height: np.ndarray
    steady: np.ndarray  # there in every scan

    def misfit(self, extractor: Extractor, model: RunModel) -> float:
        # The second logarithm lets an ion that fits badly at every value say little.
        return float(4 * np.log1p((self.used * np.log1p(self._z(extractor, model)[0] ** 2 / 2)).sum(axis=1) / 4).sum())

    def misfit_share(self, extractor: Extractor, model: RunModel) -> float:
        """Of the ions, if they are enough to tell: those whose labelled isotopes are mostly off the envelope."""
        z, envelope = self._z(extractor, model)
        share = envelope[np.arange(len(z)), self.labelled] * self.used
        off = (share * (np.abs(z) > _OFF_SD)).sum(axis=1) > 0.3 * share.sum(axis=1)
        return float(off.mean()) if len(off) >= _ENOUGH_TO_JUDGE else 0.0

    def _z(self, extractor: Extractor, model: RunModel) -> tuple[np.ndarray, np.ndarray]:
        """Each peak's distance from the fitted envelopes in standard deviations, and those envelopes."""
        envelopes = channel_envelopes(self.ions, extractor.labelling, model)
        envelope = on_columns(envelopes, self.step, self.used, self.ions.charge, 1)[0]
        height = self.height
        sd = np.hypot(
            _ENVELOPE_CV * height, 0.5 + 0.2 * np.sqrt(height) + _FAINTEST * height.max(axis=1, keepdims=True)
        )
        weight = (self.used & self.steady) / sd**2
        # A channel without a peak of its own would be fitted through its far tail, to any amount at all.
        shown = (envelope * (weight > 0)[:, None]).sum(axis=2) > _LEAST_SHOWN_SHARE
        shown[np.arange(len(shown)), self.labelled] = True
        envelope = envelope * shown[..., None]
        for _ in range(2):
            normal = (envelope * weight[:, None]) @ envelope.transpose(0, 2, 1) + 1e-12 * np.eye(envelope.shape[1])
            amount = np.linalg.solve(normal, envelope @ (weight * height)[..., None])
            expected = (np.maximum(amount, 0) * envelope).sum(axis=1)
            # A peak that is not matched in every scan is only bounded: by the floor, or by what covers it.
            z = np.where(self.steady, height - expected, np.maximum(expected - height - 1, 0)) / sd
            weight = weight / (1 + z**2 / 2)
        return z, envelope


def _labelled_channel(ions: Precursors) -> np.ndarray:
    """Each ion's most enriched one, but medium where a triplex's sample has that and no heavy."""
    neutrons = ions.atoms @ LABEL_NEUTRONS
    identified = np.bincount(ions.channel, minlength=neutrons.shape[1]) > _STRAY_SHARE * len(ions)
    in_sample = neutrons * identified
    return np.asarray(np.where(in_sample.any(axis=1, keepdims=True), in_sample, neutrons).argmax(axis=1))


def _strongest(extractor: Extractor, ions: Precursors, model: RunModel) -> _Spectra:
    clusters = extractor.clusters(ions, replace(model, tolerance_ppm=1.5 * model.tolerance_ppm), _AT_PRECURSOR)
    matched, scans = clusters.matched_intensity(), clusters.scan_count[:, None]
    height = clusters.intensity.sum(axis=2) / clusters.floor.sum(axis=1, keepdims=True)
    labelled = _labelled_channel(ions)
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
    return _Spectra(
        ions.take(rows), labelled[rows], clusters.step[rows], clusters.recorded[rows], height[rows], steady[rows]
    )


def _best_shortfall(
    extractor: Extractor, ions: Precursors, with_value: Callable[[float], RunModel], typical: float, most: float
) -> _Shortfall:
    """The value, from next to nothing up to `most`, whose envelopes fit best; near `typical` if the data say little."""
    if not len(ions) or not len((spectra := _strongest(extractor, ions, with_value(most / 4))).ions):
        return _Shortfall(typical, assumed=True)

    def cost(log_value: float) -> float:
        # A peak that should not be there may be foreign, but one that should be and is not leaves no doubt.
        doubt = (0.3 if log_value > np.log(typical) else 0.03) * (log_value - np.log(typical)) ** 2
        return float(spectra.misfit(extractor, with_value(float(np.exp(log_value)))) + doubt)

    value = float(np.exp(_least(cost, np.log(most / 400), np.log(most))))
    return _judged(extractor, spectra, with_value, value, most)


def _shortfall_near(
    extractor: Extractor, ions: Precursors, with_value: Callable[[float], RunModel], rough: float
) -> _Shortfall:
    if not len((spectra := _strongest(extractor, ions, with_value(rough))).ions):
        return _Shortfall(rough, assumed=True)
    most = 1 - LEAST_ENRICHMENT
    low, high = max(rough - _ROUGH_STEP, 0.001), min(rough + _ROUGH_STEP, most)
    value = _least(lambda value: spectra.misfit(extractor, with_value(value)), low, high)
    return _judged(extractor, spectra, with_value, value, most)


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    grid = np.linspace(low, high, 7)
    best, stride = min((cost(at), at) for at in grid), grid[1] - grid[0]
    for _ in range(4):
        stride /= 2
        best = min(best, *((cost(at), at) for at in (max(best[1] - stride, low), min(best[1] + stride, high))))
    return float(best[1])


def _judged(
    extractor: Extractor, spectra: _Spectra, with_value: Callable[[float], RunModel], value: float, most: float
) -> _Shortfall:
    at_limit = value > 0.97 * most and len(spectra.ions) >= _ENOUGH_AT_LIMIT
    return _Shortfall(value, False, at_limit, spectra.misfit_share(extractor, with_value(value)))
