"""The default method: a robust joint fit of all channels' envelopes to the scans x isotopes matrix."""

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.settings import Settings


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    return to_areas(clusters, fit_batch(clusters, model, Known.nothing(clusters)), model, settings, of_samples=False)
