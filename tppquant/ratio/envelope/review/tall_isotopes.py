"""The cells of a channel's two tallest isotopes beside what the fit made of them. Heights are in noise floors."""

from typing import NamedTuple, Self

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio import tuning
from tppquant.ratio.envelope.batch import Fits, Known
from tppquant.spectra.scans import Scans

ON_MASS_SDS = 2.5
_CV = 0.15  # of a doubtful partner's peak against the fit


class Fitted(NamedTuple):
    """A batch, what lies around it, and its fits, which must have their details."""

    clusters: Clusters
    known: Known
    scans: Scans
    charge: np.ndarray  # (ions,)
    model: RunModel
    fits: Fits

    def unseen(self) -> np.ndarray:
        """(ions, channels): all but the channel that was identified."""
        return np.arange(self.clusters.envelope.shape[1]) != self.clusters.channel[:, None]

    def tallest_columns(self, ion: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """(rows, 2), ascending."""
        return np.sort(np.argsort(-self.fits.details.share[ion, channel], axis=1, kind="stable")[:, :2], axis=1)

    def per_unit(self, ion: np.ndarray) -> np.ndarray:
        """(rows, 1, 1): what turns intensities into heights."""
        return (1 / self.fits.unit[ion, None, None]).astype(np.float32)

    def heights(self, ion: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(rows, columns, channels): at each channel's apex, without the columns' factors."""
        share = self.fits.details.share[ion[:, None], :, columns]
        return share * self.fits.result["amount"][ion, None, : share.shape[2]]

    def expected(self, ion: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(rows, columns, scans): all channels and the known neighbours together."""
        at, details = (ion[:, None], columns), self.fits.details
        own = (self.heights(ion, columns) * details.column_factor[at][..., None]) @ details.profile[ion]
        return own + self.known.intensity[at] * self.per_unit(ion)

    def widths_from_apex(self, ion: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """(rows, 1, scans): the scans' times, in widths of the fitted peak."""
        seconds = self.clusters.seconds[ion] - self.fits.apex_seconds(self.clusters)[ion, channel, None]
        return (seconds / self.fits.fwhm_seconds()[ion, None])[:, None].astype(np.float32)


class TallIsotopes(NamedTuple):
    """A row for each of some channels of some ions."""

    ion: np.ndarray
    channel: np.ndarray
    columns: np.ndarray  # (rows, 2)
    observed: np.ndarray  # (rows, 2, scans), as are the rest
    error_ppm: np.ndarray  # from where the fit expects the peak
    own: np.ndarray  # as fitted
    others: np.ndarray  # the other channels and the known neighbours
    recorded: np.ndarray  # bool

    @classmethod
    def of(cls, batch: Fitted, ion: np.ndarray, channel: np.ndarray) -> Self:
        clusters, details = batch.clusters, batch.fits.details
        columns = batch.tallest_columns(ion, channel)
        at = ion[:, None], columns
        recorded = np.arange(clusters.seconds.shape[1]) < clusters.scan_count[ion, None, None]
        recorded = recorded & clusters.recorded[at][..., None]
        height = batch.heights(ion, columns)[np.arange(len(ion)), :, channel] * details.column_factor[at]
        own = height[..., None] * details.profile[ion, channel, None]
        observed, others = clusters.intensity[at] * batch.per_unit(ion), batch.expected(ion, columns) - own
        return cls(ion, channel, columns, observed, details.residual_ppm[at], own * recorded, others, recorded)

    def left(self) -> np.ndarray:
        """What the others leave of each peak."""
        return np.maximum(self.observed - self.others, 0)

    def free(self, height: np.ndarray) -> np.ndarray:
        """The cells in which a peak of this height would stand out from the others'."""
        return self.recorded & (self.others < height + 0.5)


def mass_sd_ppm(height: np.ndarray, model: RunModel) -> np.ndarray:
    strong_variance = float(model.scatter_ppm**2 + model.isotope_scatter_ppm**2)
    return np.sqrt(strong_variance + float(model.weak_scatter_ppm**2) / np.maximum(height, 1))


def height_variance(height: np.ndarray, model: RunModel) -> np.ndarray:
    return height * (_CV**2 * height + float(model.shot_noise)) + tuning.FLOOR_VARIANCE
