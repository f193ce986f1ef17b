"""What a search of DIA spectra knows of each ion's peak: its apex in each identified channel, and its limits."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.identifications.table import Identifications
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.shape import fwhm_sigmas
from tppquant.status import Status
from tppquant.table import Rows

_SEARCH_SD_SIGMAS = 0.3  # of an apex that was found in the traces of fragments, beyond the spacing of their scans


@dataclass(frozen=True)
class Apexes(Rows):
    """A row for each precursor. What the search does not say is NaN."""

    seconds: np.ndarray  # (rows, channels)
    first_seconds: np.ndarray
    last_seconds: np.ndarray

    @classmethod
    def of(cls, psms: Identifications, ions: Precursors) -> "Apexes | None":
        """A label that the user chose may have other channels than the search."""
        if not all(search.at_apex for search, _ in psms.by_search()):
            return None
        same = psms.channel_seconds.shape == ions.mass_da.shape
        seconds = psms.channel_seconds if same else np.full(ions.mass_da.shape, np.nan)
        return cls(seconds, psms.first_seconds, psms.last_seconds)


def at_strongest_channel(extractor: Extractor, ions: Precursors, apexes: Apexes, model: RunModel) -> Precursors:
    """Each ion in the strongest of its identified channels, since a fit takes its shape and its status from one."""
    height = np.zeros(apexes.seconds.shape)
    known = np.isfinite(apexes.seconds)
    known &= known.sum(axis=1, keepdims=True) > 1
    for channel in range(apexes.seconds.shape[1]):
        for rows in batches(np.flatnonzero(known[:, channel])) if known[:, channel].any() else ():
            own = replace(ions.take(rows), channel=np.full(len(rows), channel), seconds=apexes.seconds[rows, channel])
            clusters = extractor.clusters(own, model, Extent(0.0, 1, 1))
            columns = clusters.tallest_columns(own.channel)
            share = np.maximum(clusters.envelope[:, channel][columns], 1e-9)
            height[rows, channel] = (clusters.matched_intensity()[columns].sum(axis=2) / share).min(axis=1)
    channel, shown = height.argmax(axis=1), height.any(axis=1)
    seconds = np.where(shown, apexes.seconds[np.arange(len(ions)), channel], ions.seconds)
    return replace(ions, channel=np.where(shown, channel, ions.channel), seconds=seconds)


def with_known_apexes(model: RunModel) -> RunModel:
    """Such times are surer than any at which an ion is picked, unless the run has shown that they are not."""
    if model.seen_sd_sigmas > tuning.LEARNT["seen_sd_sigmas"][1]:
        return model
    sigma_seconds = model.peak_fwhm_seconds / fwhm_sigmas(model.tailing, model.lingering)
    sd_sigmas = np.hypot(_SEARCH_SD_SIGMAS, model.cycle_seconds / np.sqrt(12) / sigma_seconds)
    return replace(model, seen_sd_sigmas=float(min(sd_sigmas, model.seen_sd_sigmas)))


def within_limits(areas: Areas, ions: Precursors, apexes: Apexes, model: RunModel) -> Areas:
    """A fit whose apex lies outside the peak that was identified has taken another ion."""
    seconds = areas.apex_seconds[np.arange(len(ions)), ions.channel]
    margin = model.cycle_seconds / 2  # the limits are the times of scans
    outside = (seconds < apexes.first_seconds - margin) | (seconds > apexes.last_seconds + margin)
    rows = np.flatnonzero(outside & (areas.status == Status.QUANTIFIED))
    result = areas.take(np.arange(len(areas)))
    result.put(rows, Areas.empty(len(rows), areas.area.shape[1], Status.INTERFERENCE))
    for name in ("apex_seconds", "first_seconds", "last_seconds", "interference"):
        getattr(result, name)[rows] = getattr(areas, name)[rows]
    return result
