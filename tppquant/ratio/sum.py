"""The `sum` method: each channel's isotope cluster, added up over the elution."""

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.cross_check import checked_areas
from tppquant.ratio.signal import read_signal
from tppquant.settings import Settings


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    """The areas of any number of channels."""
    signal = read_signal(clusters, model, settings)
    return checked_areas(signal, signal.elution.area(signal.traces(signal.completed())), model, settings)
