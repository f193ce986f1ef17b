"""Whether a partner's first tall isotope belongs to the cluster of an ion beside it, of any charge."""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.envelopes import CARBON_STEP_DA
from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.ratio.envelope.review.tall_isotopes import ON_MASS_SDS, Fitted, TallIsotopes, height_variance, mass_sd_ppm

_NEXT_ISOTOPE = 4.5e-4, 6.5e-4  # a peptide's second isotope over its first, for each dalton; later ones rise less
_SPACING_SD_PPM = 1.0  # of an unknown formula's isotopes
_SAME_COLUMN_MZ = 0.03
# Set by trial, on simulated seeds 1 to 3 and on the unlabelled real runs.
_NOTABLE_ROOM = 0.4  # of a partner's height
_EXPECTED_MARGIN = 1.2  # the factor by which the fit may underrate what the peptide itself puts beside its partner
_UNKNOWN_IMPURITY = 0.03  # of each of the label's neutrons, beyond what the run has shown
_CHANCE_MATCH = 4.0  # the sum of squared heights over their variances that any trace could match


class Shares(NamedTuple):
    """For each partner."""

    room: np.ndarray  # of its height, that an ion beside it has room for
    match: np.ndarray  # of its trace, that such an ion's matches
    own_charge_match: np.ndarray  # the same for the ion one isotope below it


class _Places(NamedTuple):
    """(partners, places): where such an ion must have a peak."""

    mz: np.ndarray
    charge: np.ndarray  # that of the ion; negative for a place below the partner
    apart_ppm: np.ndarray  # (partners, 1, 1): the partner's own mass error, which such an ion would share

    @classmethod
    def of(cls, batch: Fitted, ion: np.ndarray, channel: np.ndarray) -> "_Places":
        """An isotope below, in each charge. An ion of twice the charge may also start at the partner's own mass."""
        own, column = batch.charge[ion], batch.tallest_columns(ion, channel)[:, 0]
        charge = np.column_stack([np.tile([-1, -2, -3], (len(ion), 1)), -np.maximum(own, 4), 2 * own])
        at_apex = ion, column, _apex_scans(batch, ion, channel)
        apart_ppm = np.where(batch.clusters.intensity[at_apex] > 0, batch.fits.details.residual_ppm[at_apex], 0)
        return cls(batch.clusters.mz[ion, column, None] + CARBON_STEP_DA / charge, charge, apart_ppm[:, None, None])

    def most(self) -> np.ndarray:
        """The most that the ion puts into the partner's isotope, over its peak here."""
        least, most = (per_da * self.mz * np.abs(self.charge) for per_da in _NEXT_ISOTOPE)
        return np.where(self.charge < 0, most, 1 / least)


def _apex_scans(batch: Fitted, ion: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return np.minimum(batch.fits.details.profile[ion, channel].argmax(axis=1), batch.clusters.scan_count[ion] - 1)


def has_peak_beside(batch: Fitted, ion: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Asked of the scan at the apex alone, which is cheap enough for every partner."""
    details, places, apex = batch.fits.details, _Places.of(batch, ion, channel), _apex_scans(batch, ion, channel)
    room = _traces(batch, ion, places, apex, np.ones_like(apex))[..., 0] * places.most()
    height = batch.fits.result["amount"][ion, channel] * details.share[ion, channel].max(axis=1)
    return room.max(axis=1) > _NOTABLE_ROOM * height


def shares_beside(batch: Fitted, cells: TallIsotopes) -> Shares:
    clusters, ion = batch.clusters, cells.ion
    places = _Places.of(batch, ion, cells.channel)
    traces = _traces(batch, ion, places, np.zeros_like(ion), clusters.scan_count[ion])
    own, apart_mz = cells.own[:, :1, : traces.shape[2]], np.abs(places.mz[..., None] - clusters.mz[ion, None])
    # A lighter channel, a known neighbour and an impure label all have peaks of their own there.
    expected = batch.expected(ion, apart_mz.argmin(axis=2))[..., : traces.shape[2]]
    expected *= _EXPECTED_MARGIN * (apart_mz.min(axis=2) < _SAME_COLUMN_MZ)[..., None]
    own_charge = places.charge == -batch.charge[ion, None]
    neutrons = np.abs(clusters.channel_step[ion, cells.channel, None]) * own_charge
    traces = np.maximum(traces - expected - _UNKNOWN_IMPURITY * neutrons[..., None] * own, 0)

    weight = 1 / height_variance(np.maximum(own, 0.2 * own.max(axis=2, keepdims=True) + 1), batch.model)
    whole, theirs = (weight * own**2).sum(axis=2) + _CHANCE_MATCH, (weight * traces**2).sum(axis=2) + 1e-9
    shared = (weight * own * traces).sum(axis=2)
    scale = np.minimum(shared / theirs, places.most())
    room, matched = places.most() * shared / whole, (2 * shared - scale * theirs) * scale / whole
    return Shares(np.minimum(room.max(axis=1), 1), matched.max(axis=1), (own_charge * matched).max(axis=1))


def _traces(batch: Fitted, ion: np.ndarray, places: _Places, first: np.ndarray, count: np.ndarray) -> np.ndarray:
    """(partners, places, scans): the heights of the peaks on mass, in `count` scans from each matrix's `first`."""
    clusters, centre = batch.clusters, np.zeros(places.mz.shape)
    offset_ppm = (
        batch.model.offset_ppm_at(clusters.seen_seconds[ion], places.mz[:, 0]) + batch.fits.result["offset_ppm"][ion]
    )
    wanted = Wanted(
        first_scan=clusters.first_scan[ion] + first,
        scan_count=count,
        column_count=np.full(len(ion), places.mz.shape[1]),
        mz=places.mz * (1 + 1e-6 * offset_ppm[:, None]),
        low_ppm=centre,
        high_ppm=centre,
        tolerance_ppm=clusters.tolerance_ppm[ion],
        reach_ppm=clusters.tolerance_ppm[ion],
        mobility=clusters.mobility_window[ion],
    )
    intensity, error_ppm = nearest_peaks(batch.scans, wanted)
    height = intensity * batch.per_unit(ion)
    off_ppm = np.minimum(np.abs(error_ppm), np.abs(error_ppm - places.apart_ppm))
    return height * (off_ppm < ON_MASS_SDS * np.hypot(mass_sd_ppm(height, batch.model), _SPACING_SD_PPM))
