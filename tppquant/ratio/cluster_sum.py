"""The `sum` method: each channel's isotope cluster, added up over the elution."""

from tppquant.data.areas import Areas
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import RunModel
from tppquant.ratio.cross_check import checked_areas
from tppquant.ratio.signal import read_signal
from tppquant.settings import Settings


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    """The areas of any number of channels."""
    signal = read_signal(clusters, model, settings)
    return checked_areas(signal, signal.elution.area(signal.traces(signal.completed())), model, settings)
