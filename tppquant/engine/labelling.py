"""Estimates how complete the labelling is, from the shapes of the strongest labelled envelopes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import LABEL_NEUTRONS
from tppquant.extract.clusters import Extent, Extractor, channel_envelopes, on_columns
from tppquant.extract.run_model import USUAL_PURITY, RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio import tuning
from tppquant.table import Rows

LEAST_ENRICHMENT = 0.2  # of a uniform label; below it the heavy envelope is the light one's shoulder
_ROUGH_ENRICHMENTS, _ROUGH_STEP = (0.97, 0.88, 0.78, 0.68, 0.58, 0.48, 0.38, 0.28), 0.09
_PARTLY_ENRICHED = 0.85  # under this, molecules that were made at different times can differ much
_WIDEST_SPREAD, _SPREAD_GAIN = 0.2, 0.9  # and what a spread must leave of the misfit, at most
_BROAD_FLOORS = 4.0  # a broad envelope has so many peaks that it shows its shape at this height
_AT_PRECURSOR = Extent(0.0, 1, 1, isotopes=4, below=3)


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
        natural, labelled = clusters.envelope[:, 0], clusters.envelope[:, -1]
        tallest = np.argsort(-np.where(labelled > 3 * natural, labelled, 0), axis=1, kind="stable")[:, :3]
        return float(np.log1p(np.take_along_axis(height, tallest, axis=1).min(axis=1)).sum())

    supports = np.array(list(map(support, _ROUGH_ENRICHMENTS)))
    # Other ions give every enrichment some support, so without a label none stands out.
    stands_out = supports.max() > 1.5 * supports.min() + 5
    return _ROUGH_ENRICHMENTS[int(supports.argmax()) if stands_out else 0]


def estimate_labelling(
    extractor: Extractor, ions: Precursors, model: RunModel, enrichment: float | None = None
) -> RunModel:
    """Sets whichever of purity, 18O incorporation and proline conversion the label has.

    A purity that `model` already has is a rough one, around which the search is made. A stated
    `enrichment` is taken as it is.
    """
    if extractor.labelling.exchanged_oxygen:
        return _with_incorporation(extractor, ions, model)
    if (ions.atoms @ LABEL_NEUTRONS).any():
        model = replace(model, purity=enrichment) if enrichment else _with_purity(extractor, ions, model)
    if extractor.labelling.uniform and (model.purity or 1) < _PARTLY_ENRICHED:
        model = _with_spread(extractor, _at_apex(extractor, ions, model), model, stated=bool(enrichment))
    if extractor.labelling.proline_13c_15n:
        with_proline, usual, most = ions.take(ions.prolines > 0), tuning.USUAL_CONVERTED, tuning.MOST_CONVERTED
        converted = _best_shortfall(
            extractor, with_proline, lambda share: replace(model, proline_conversion=share), usual, most
        )
        share = converted.value if converted.value > tuning.STRAY_CONVERTED else 0.0
        model = replace(model, proline_conversion=None if converted.assumed else share, misfit_share=0.0)
        model = converted.noted(model, "proline_conversion")
    return model


def _with_incorporation(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    def exchanged(missing: float) -> RunModel:
        return replace(model, incorporation_k=1 - missing, incorporation_r=1 - missing)

    overall = _best_shortfall(extractor, ions, exchanged, tuning.USUAL_UNEXCHANGED, tuning.MOST_UNEXCHANGED).value
    found = model
    for name, ending in (("incorporation_k", ~ions.ends_in_arginine), ("incorporation_r", ions.ends_in_arginine)):
        missing = _best_shortfall(extractor, ions.take(ending), exchanged, overall, tuning.MOST_UNEXCHANGED)
        changes: dict[str, Any] = {name: 1 - missing.value}
        # Each peptide has its own incorporation, so that many do not fit the run's says nothing.
        found = replace(found, **changes).noting(name, assumed=missing.assumed, at_limit=missing.at_limit)
    return found


def _with_purity(extractor: Extractor, ions: Precursors, model: RunModel) -> RunModel:
    def impure(lost: float) -> RunModel:
        return replace(model, purity=1 - lost)

    def near(rough: float) -> _Shortfall:
        if not (spectra := _strongest(extractor, ions, impure(rough))):
            return _Shortfall(rough, assumed=True)
        most = 1 - LEAST_ENRICHMENT
        low, high = max(rough - _ROUGH_STEP, 0.001), min(rough + _ROUGH_STEP, most)
        lost = _least(lambda lost: spectra.misfit(impure(lost)), low, high)
        return spectra.judged(lost, most, impure(lost))

    if model.purity is None:
        found = _best_shortfall(extractor, ions, impure, 1 - USUAL_PURITY, tuning.MOST_IMPURITY)
    else:  # twice, because the isotopes that are read follow the estimate
        found = near(near(1 - model.purity).value)
    return found.noted(replace(model, purity=None if found.assumed else 1 - found.value), "purity")


def _at_apex(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    """A broad envelope is weak, and may show only at the top of the peak."""
    clusters = extractor.clusters(ions, model, Extent(model.peak_fwhm_seconds, 1, 30))
    trace = clusters.matched_intensity()[clusters.tallest_columns(ions.channel)].min(axis=1)
    apex_seconds = clusters.seconds[np.arange(len(ions)), trace.argmax(axis=1)]
    return replace(ions, seconds=np.where(trace.any(axis=1), apex_seconds, ions.seconds))


def _with_spread(extractor: Extractor, ions: Precursors, model: RunModel, stated: bool) -> RunModel:
    """Cells that grow on a partly enriched food make envelopes broader than one enrichment gives."""
    spectra = _strongest(extractor, ions, replace(model, purity_sd=_WIDEST_SPREAD / 2), _BROAD_FLOORS)
    if not spectra:
        return model
    spread = _least(lambda sd: spectra.misfit(replace(model, purity_sd=sd)), 0.0, _WIDEST_SPREAD)
    broad, rough = replace(model, purity_sd=spread), model.fitted_purity
    if spectra.misfit(broad) > _SPREAD_GAIN * spectra.misfit(model):
        return model
    if not stated:
        purity = _least(lambda at: spectra.misfit(replace(broad, purity=at)), rough - _ROUGH_STEP, rough + _ROUGH_STEP)
        broad = replace(broad, purity=purity)
    return replace(broad, misfit_share=spectra.judged(0.0, 1.0, broad).misfit_share)


@dataclass(frozen=True)
class _Spectra(Rows):
    """Each ion's isotope peaks where it was identified, in noise floors."""

    extractor: Extractor
    ions: Precursors
    labelled: np.ndarray  # the channel that is judged
    step: np.ndarray
    used: np.ndarray
    height: np.ndarray
    steady: np.ndarray  # there in every scan

    def misfit(self, model: RunModel) -> float:
        # The second logarithm lets an ion that fits badly at every value say little.
        return float(4 * np.log1p((self.used * np.log1p(self._z(model)[0] ** 2 / 2)).sum(axis=1) / 4).sum())

    def judged(self, value: float, most: float, model: RunModel) -> _Shortfall:
        """With the share of the ions, if they are enough to tell, whose labelled isotopes are off its `model`."""
        z, envelope = self._z(model)
        share = envelope[np.arange(len(z)), self.labelled] * self.used
        off = (share * (np.abs(z) > tuning.OFF_SDS)).sum(axis=1) > 0.3 * share.sum(axis=1)
        at_limit = value > 0.97 * most and len(self) >= tuning.ENOUGH_AT_LIMIT
        return _Shortfall(value, False, at_limit, float(off.mean()) if len(self) >= tuning.ENOUGH_TO_JUDGE else 0.0)

    def _z(self, model: RunModel) -> tuple[np.ndarray, np.ndarray]:
        """Each peak's distance from the fitted envelopes in standard deviations, and those envelopes."""
        envelopes = channel_envelopes(self.ions, self.extractor.labelling, model)
        envelope = on_columns(envelopes, self.step, self.used, self.ions.charge, 1)[0]
        height = self.height
        noise = 0.5 + 0.2 * np.sqrt(height) + tuning.FAINTEST * height.max(axis=1, keepdims=True)
        sd = np.hypot(tuning.ENVELOPE_CV * height, noise)
        weight = (self.used & self.steady) / sd**2
        # A channel without a peak of its own would be fitted through its far tail, to any amount at all.
        shown = (envelope * (weight > 0)[:, None]).sum(axis=2) > tuning.LEAST_SHOWN_SHARE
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


def _strongest(
    extractor: Extractor, ions: Precursors, model: RunModel, least_floors: float = tuning.LABELLED_HEIGHT
) -> _Spectra:
    clusters = extractor.clusters(ions, replace(model, tolerance_ppm=1.5 * model.tolerance_ppm), _AT_PRECURSOR)
    matched, scans = clusters.matched_intensity(), clusters.scan_count[:, None]
    height = clusters.intensity.sum(axis=2) / clusters.floor.sum(axis=1, keepdims=True)
    # Each ion is judged by its most enriched channel, of those that the sample has.
    neutrons = ions.atoms @ LABEL_NEUTRONS
    identified = np.bincount(ions.channel, minlength=neutrons.shape[1]) > tuning.STRAY_SHARE * len(ions)
    in_sample = neutrons * identified
    labelled = np.where(in_sample.any(axis=1, keepdims=True), in_sample, neutrons).argmax(axis=1)
    share = clusters.envelope[np.arange(len(ions)), labelled]
    # The true envelope is what is being looked for, so any two of the likely isotopes will do.
    likely = (share > 0.05 * share.max(axis=1, keepdims=True)) & (share > clusters.envelope.sum(axis=1) / 2)
    steady = (matched > 0).sum(axis=2) == scans
    strength = np.sort(height * (steady & likely), axis=1)[:, -2]
    strength *= ~clusters.clipped.any(axis=(1, 2))
    if np.mean(strength > least_floors) < tuning.LABELLED_SHARE:
        strength *= ions.channel == labelled  # as few as other ions account for: believe only identified ones
    rows = np.argsort(-strength, kind="stable")[: min(tuning.STRONGEST_IONS, np.sum(strength > least_floors))]
    return _Spectra(extractor, ions, labelled, clusters.step, clusters.recorded, height, steady).take(rows)


def _best_shortfall(
    extractor: Extractor, ions: Precursors, with_value: Callable[[float], RunModel], typical: float, most: float
) -> _Shortfall:
    """The value, from next to nothing up to `most`, whose envelopes fit best; near `typical` if the data say little."""
    spectra = _strongest(extractor, ions, with_value(most / 4)) if len(ions) else None
    if not spectra:
        return _Shortfall(typical, assumed=True)

    def cost(log_value: float) -> float:
        # A peak that should not be there may be foreign, but one that should be and is not leaves no doubt.
        doubt = (0.3 if log_value > np.log(typical) else 0.03) * (log_value - np.log(typical)) ** 2
        return float(spectra.misfit(with_value(float(np.exp(log_value)))) + doubt)

    value = float(np.exp(_least(cost, np.log(most / 400), np.log(most))))
    return spectra.judged(value, most, with_value(value))


def _least(cost: Callable[[float], float], low: float, high: float) -> float:
    grid = np.linspace(low, high, 7)
    best, stride = min((cost(at), at) for at in grid), grid[1] - grid[0]
    for _ in range(4):
        stride /= 2
        left, right = max(best[1] - stride, low), min(best[1] + stride, high)
        best = min(best, (cost(left), left), (cost(right), right))
    return float(best[1])
