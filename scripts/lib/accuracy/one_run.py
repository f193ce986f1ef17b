"""The engine's arguments for a search of one series of scans, for measurements that change them first."""

from pathlib import Path

from tppquant.engine.psms import by_series
from tppquant.formats.searches import read_search
from tppquant.identifications.table import Identifications
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.read import find_runs
from tppquant.settings import Settings
from tppquant.spectra.locate import locate_psms
from tppquant.spectra.scans import Scans


def engine_arguments(pepxml: Path, settings: Settings) -> tuple[Scans, Precursors, Labelling, Identifications]:
    """The last has the PSM of each precursor."""
    labelled = label_search(read_search(pepxml), settings, [])
    spectra = load_spectra(find_runs(labelled.psms, [])[0][0].path)
    ((rows, scans, ions),) = by_series(labelled, spectra, locate_psms(labelled.psms, spectra))
    return scans, ions, labelled.label.labelling, labelled.psms.take(rows)
