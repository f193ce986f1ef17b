"""For a run in which most ions are identified, as in DIA: what they leave of it can be taken apart too.

Those ions then become neighbours like the others, so that little in a weak channel's cells is unaccounted for.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tppquant.engine.neighbours import Elutions, Explained
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.batch import Fits
from tppquant.ratio.envelope.intervals import channel_amounts
from tppquant.spectra.scans import Scans

# Finds the ions that are left in the scans beside what is explained, each with one channel.
Leftovers = Callable[[Scans, Explained, RunModel], Precursors]

# Two ions that share a trace would each give all of it up to the other, and take it back in the next round. So a
# neighbour keeps this share of the height that it had, and the ions settle over a few more rounds.
KEPT_SHARE, LAST_ROUNDS = 0.5, 3
NOTABLE_CHANGE = 0.02  # as in `tuning`, which would leave such small steps untaken
SETTLED_DOUBT = 0.35  # the factor on the variance of neighbours that have been fitted beside each other
LEAST_TRACE_FLOORS = 0.15  # with every ion drawn, several faint traces often share a cell
_FAINT_LOG_SD = 0.7  # of a channel that is too doubtful for an area
# How far a peptide's envelope lies from that of a typical one of its mass, and its mass from the one that was found.
_LEAST_SPREADS = {"tilt_sd": 0.05, "isotope_cv": 0.04, "peptide_scatter_ppm": 1.0, "isotope_scatter_ppm": 0.4}
# A peak hides a weak one only as far out as its flank stands above the noise: by its height in floors, so many
# merging distances.
_HIDING_FLOORS, _HIDING_MERGES = (30.0, 1000.0), (1.0, 1.5)


def without_compositions(model: RunModel) -> RunModel:
    """For ions of one channel of which only the mass is known."""
    spreads = {name: max(getattr(model, name), least) for name, least in _LEAST_SPREADS.items()}
    return replace(model, **spreads, absent_share=(), incorporation_k=None, incorporation_r=None)  # type: ignore[arg-type]


def with_faint_channels(elutions: Elutions, clusters: Clusters, fits: Fits, model: RunModel) -> Elutions:
    """A channel that gets no area still puts something into its neighbours' cells."""
    amount, faint = channel_amounts(clusters, fits, replace(model, absent_share=())), ~(elutions.height > 0)
    height = np.where(faint, amount.best * (1 - amount.absent_chance) * fits.unit[:, None], elutions.height)
    log_sd = np.where(faint, _FAINT_LOG_SD, elutions.log_sd).astype(np.float32)
    return replace(elutions, height=np.nan_to_num(height), log_sd=log_sd)


def judged_by_one_ratio(areas: Areas) -> Areas:
    """With the quality of the vaguest channel over the surest: weak channels do not count against each other."""
    widths, row = areas.log_widths(), np.arange(len(areas))
    pair = np.zeros_like(areas.area)
    for channel in (widths.argmax(axis=1), np.where(widths > 0, widths, np.inf).argmin(axis=1)):
        pair[row, channel] = areas.area[row, channel]
    return replace(areas, quality=replace(areas, area=pair).quality_as(areas))


def without_resolved_peaks(clusters: Clusters, model: RunModel) -> Clusters:
    """A peak that is too far off to have hidden the ion's own shows that this is missing, which bounds its height."""
    low_ppm, high_ppm = (end(clusters.envelope_ppm, axis=1)[..., None] for end in (np.min, np.max))
    off_ppm = np.maximum(low_ppm - clusters.error_ppm, clusters.error_ppm - high_ppm)
    merges = off_ppm / model.merge_ppm_at(clusters.mz[:, :1, None])
    at = ion, _, scan = np.nonzero((merges > _HIDING_MERGES[0]) & (off_ppm > clusters.tolerance_ppm[:, None, None]))
    floors = np.maximum(clusters.intensity[at] / np.maximum(clusters.floor[ion, scan], 1e-30), 1)
    hiding = merges[at] <= np.interp(np.log(floors), np.log(_HIDING_FLOORS), _HIDING_MERGES)
    intensity, error_ppm = clusters.intensity.copy(), clusters.error_ppm.copy()
    intensity[at] *= hiding
    error_ppm[at] *= hiding
    return replace(clusters, intensity=intensity, error_ppm=error_ppm)
