"""One round of learning a run's model from the envelope fits of its identified ions."""

from dataclasses import replace

import numpy as np

from tppquant.engine.noise import Changes, ClearCells, blend, clear_cells, extra_sd, learn_noise
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.envelope.areas import channel_amounts
from tppquant.ratio.envelope.batch import Fits
from tppquant.robust import robust_sd

_SPREAD_ENDINGS = ("_cv", "_sd", "_sd_seconds", "scatter_ppm", "shot_noise")


def learn(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel, loose: RunModel) -> RunModel:
    """One round: moves `model` to what the `good` ions' fits show, but from few ions stays near `loose`."""
    cells = clear_cells(clusters, fits, good, model)
    changes = _peak_shape(clusters, cells, fits, good, model)
    if len(cells.ion) >= 10:
        changes |= learn_noise(cells, fits, good, model)
    changes |= _absence(clusters, fits, good, model)
    if model.incorporation_k is not None:
        changes |= _incorporation(clusters, fits, good, model)
    # A tight model rejects the cells that would loosen it, so a few ions must not be allowed to tighten it much.
    for name in changes:
        if name.endswith(_SPREAD_ENDINGS):
            changes[name] = max(changes[name], getattr(loose, name) / (1 + int(good.sum()) / 4))
    return replace(model, **changes, assumed=tuple(name for name in model.assumed if name not in changes))


def _peak_shape(clusters: Clusters, cells: ClearCells, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    result = fits.result[good]
    variance = result["shape_variance"]
    seen_lead_units = fits.lead_units[np.arange(len(clusters)), clusters.channel][good]
    changes = {}
    traced = variance[:, 1] < (0.5 * model.width_cv) ** 2
    if traced.any():
        log_sigma, count = np.log(result["sigma_seconds"][traced]), traced.sum()
        changes["peak_fwhm_seconds"] = blend(
            model.peak_fwhm_seconds, float(np.median(fits.fwhm_seconds()[good][traced])), count, 3
        )
        changes["width_cv"] = max(blend(model.width_cv, robust_sd(log_sigma), count - 1, 20), 0.12)
        changes["lingering"] = blend(model.lingering, float(np.median(result["lingering"][traced])), count, 3)
        early = (result["apex_seconds"] - seen_lead_units * result["lead_seconds"])[traced] / np.exp(log_sigma)
        changes["seen_sigmas"] = blend(RunModel.seen_sigmas, float(np.median(early)), count, 20)
        changes["seen_sd_sigmas"] = max(blend(RunModel.seen_sd_sigmas, robust_sd(early), count - 1, 20), 0.7)
        changes["tailing"] = blend(model.tailing, float(np.median(result["tailing"][traced])), count, 10)

    # What all isotopes of a scan have beyond the fit is shape that was taken for interference, so it counts too.
    scan_factor = fits.details.scan_factor.ravel()
    strong = cells.expected > 8
    common = np.full(len(scan_factor), np.inf)
    np.minimum.at(common, cells.scan[strong], (cells.observed / cells.expected)[strong])
    tall = np.bincount(cells.scan[strong], minlength=len(common)) >= 2
    if tall.any():
        off = np.abs(np.log(scan_factor[tall] * np.maximum(common[tall], 1)))
        # The fitted factors are shrunk, and a wrong shape shows in few scans but strongly.
        changes["scan_cv"] = max(blend(model.scan_cv, np.quantile(off, 0.75) / 1.05, tall.sum(), 40), 0.04)

    name = "heavy_seconds_earlier" if model.seconds_earlier_per_deuterium is None else "seconds_earlier_per_deuterium"
    told = variance[:, 3] < (0.8 * model.lead_sd_seconds) ** 2
    told &= np.sum((fits.of_channels("amount") * fits.of_channels("clean_share"))[good] > 10, axis=1) >= 2
    if told.mean() > 0.1:  # fewer are neighbours that pass for partners
        told &= variance[:, 3] <= np.quantile(variance[told, 3], 0.5) if told.sum() > 20 else True
        lead, count = result["lead_seconds"][told], told.sum()
        # Undoes the pull of the prior on each peptide's lead, and then takes out what noise adds to their spread.
        noise = 1 / (1 / variance[told, 3] - model.lead_sd_seconds**-2)
        lead = getattr(model, name) + (lead - getattr(model, name)) * noise / variance[told, 3]
        changes[name] = blend(getattr(model, name), float(np.median(lead)), count, 0.5)
        sd = extra_sd(lead - changes[name], noise)
        changes["lead_sd_seconds"] = blend(model.lead_sd_seconds, sd, count - 1, 5)
    return changes


def _absence(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    """Where a label is hardly ever there, a faint trace in its place needs to be more convincing."""
    even = (0.5,) * clusters.envelope.shape[1]
    chance = channel_amounts(clusters, fits, replace(model, absent_share=even)).absent_chance
    partner = good[:, None] & (np.arange(len(even)) != clusters.channel[:, None])
    share = np.array(even)
    for _ in range(20):  # expectation-maximisation, with one absent and four present partners imagined
        absent = chance * share / (chance * share + (1 - chance) * (1 - share))
        share = ((absent * partner).sum(axis=0) + 1) / (partner.sum(axis=0) + 5)
    return {"absent_share": tuple(share.tolist())}


def _incorporation(clusters: Clusters, fits: Fits, good: np.ndarray, model: RunModel) -> Changes:
    """From the peptides whose heavy form is strong enough to show its own."""
    light, heavy = fits.of_channels("amount").T
    told = good & (heavy > 0.7 * light) & (heavy > 25)
    changes = {}
    for residue, rows in (("k", ~clusters.ends_in_arginine), ("r", clusters.ends_in_arginine)):
        values = fits.result["incorporation"][told & rows]
        if len(values):
            mean, sd = f"incorporation_{residue}", f"incorporation_sd_{residue}"
            changes[mean] = min(blend(getattr(model, mean), values.mean(), len(values), 2), 0.985)
            changes[sd] = max(blend(getattr(model, sd), values.std(), len(values) - 1, 10), 0.02)
    return changes
