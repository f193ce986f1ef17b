"""The ratio methods, each the `fit` of the module of its name, and how much of the run each needs to see."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.lanes import MAX_SCANS
from tppquant.settings import Settings

_MOST_SCANS = (MAX_SCANS - 1) // 2


def method_name(settings: Settings) -> str:
    return "envelope" if settings.method == "auto" else settings.method


def fit_function(method: str) -> Callable[[Clusters, RunModel, Settings], Areas]:
    return import_module(f"tppquant.ratio.{method}").fit


def clusters_for(extractor: Extractor, ions: Precursors, model: RunModel, settings: Settings) -> Clusters:
    """The envelope method reads every scan it is given, so a window around the apex takes a first fit to place."""
    method = method_name(settings)
    if method == "envelope" and settings.scans is not None and settings.scans_around == "apex":
        free, scans = replace(settings, scans=None), extractor.scans
        found = fit_function(method)(clusters_for(extractor, ions, model, free), model, free)
        apex_seconds = found.apex_seconds[np.arange(len(ions)), ions.channel]
        ions = replace(ions, seconds=scans.seconds[scans.nearest(apex_seconds)])
    # A ratio needs only the same part of both peaks, but a label-free area needs all of its own.
    whole_peak = len(extractor.labelling.channels) == 1
    return extractor.clusters(ions, model, extent_for(method, model, settings, whole_peak))


def extent_for(method: str, model: RunModel, settings: Settings, whole_peak: bool = False) -> Extent:
    """An ion is seen within about one width of its apex, and a peak reaches a little more than one width further."""
    if method == "envelope":
        isotopes = max(settings.min_isotopes, 1 if model.incorporation_k is None else 4)
        if settings.scans is not None:
            return Extent(0.0, min(settings.scans, _MOST_SCANS), 0, isotopes, strays=True)
        width_seconds = model.peak_fwhm_seconds
        seconds = (3.5 if whole_peak else 2) * width_seconds
        return Extent(seconds, 4, _MOST_SCANS, isotopes, partner_seconds=1.1 * width_seconds, strays=True)
    window = settings.scans or 0
    return Extent(3 * model.peak_fwhm_seconds, 6 + window, 150 + window, isotopes=8, natural=True)
