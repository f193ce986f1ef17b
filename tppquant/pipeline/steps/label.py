"""Labelling a search's PSMs, with a look into its spectra where the search alone leaves the label in doubt."""

from functools import partial
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms, assign, label_psms
from tppquant.labels.label import Label
from tppquant.labels.recognition.partners import Partners
from tppquant.pipeline.steps.read import find_runs
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra

_MOST_FILES = 3
_ENOUGH_STRONG = 40


def label_search(
    psms: Identifications, settings: Settings, folders: list[Path], loaded: dict[Path, Spectra] | None = None
) -> LabelledPsms:
    """Spectra that had to be read are left in `loaded`, so that they are not read again."""
    return label_psms(psms, settings, partial(_count_in_runs, folders, {} if loaded is None else loaded))


def _count_in_runs(
    folders: list[Path], loaded: dict[Path, Spectra], psms: Identifications, label: Label
) -> Partners | None:
    """A `PartnerCounter` that reads as few spectrum files as it can."""
    from tppquant.engine.partners import count_partners  # late: most searches need neither this nor numba here
    from tppquant.pipeline.steps.load import load_spectra

    labelled, total = assign(psms, label), np.zeros(3, int)
    try:
        runs = find_runs(psms, folders)[0]
        runs.sort(key=lambda run: (run.path not in loaded, -len(run.rows), run.name))
        for run in runs[:_MOST_FILES]:
            own, readable = labelled.take(run.rows), run.path in loaded or len(loaded) < _MOST_FILES
            if Partners(*total).strong < _ENOUGH_STRONG and readable and not own.status.all():
                if run.path not in loaded:
                    loaded[run.path] = load_spectra(run.path)
                total += count_partners(own, loaded[run.path])
    except TppquantError:  # what is wrong with the spectra is said when they are measured
        return None
    return Partners(*total.tolist())
