"""The ratio methods by name, and how much of the run each needs to see."""

from collections.abc import Callable
from importlib import import_module

from tppquant.data.areas import Areas
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import RunModel
from tppquant.extract.clusters import Extent
from tppquant.settings import Settings

Fit = Callable[[Clusters, RunModel, Settings], Areas]

_MODULES = {"envelope": "envelope", "quadratic": "quadratic", "poisson": "poisson", "sum": "cluster_sum"}


def method_name(settings: Settings) -> str:
    return "envelope" if settings.method == "auto" else settings.method


def fit_function(method: str) -> Fit:
    return import_module(f"tppquant.ratio.{_MODULES[method]}").fit


def extent_for(method: str, model: RunModel, settings: Settings) -> Extent:
    """A sighting lies within about one width of its apex, and a peak reaches a little more than one width further."""
    if method == "envelope":
        isotopes = max(settings.min_isotopes, 1 if model.incorporation_k is None else 4)
        return Extent(2.2 * model.peak_fwhm_seconds, max(4, settings.scans or 0), 127, isotopes)
    return Extent(3 * model.peak_fwhm_seconds, 6 + (settings.scans or 0), 150 + (settings.scans or 0), isotopes=8)
