"""The default method: a robust joint fit of all channels' envelopes to the scans x isotopes matrix."""

from tppquant.data.areas import Areas
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import RunModel
from tppquant.ratio.envelope.batch import fit_batch
from tppquant.ratio.envelope.verdict import to_areas
from tppquant.settings import Settings


def fit(clusters: Clusters, model: RunModel, settings: Settings) -> Areas:
    return to_areas(clusters, fit_batch(clusters, model), model, settings)
