"""Labelling a search's PSMs, with a look into its spectra where the search alone leaves the label in doubt."""

from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.labels.assignment import LabelledPsms, assign, label_psms
from tppquant.labels.label import Label
from tppquant.labels.witness import Partners
from tppquant.pipeline.steps.read import find_runs
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra

_MOST_FILES = 3
_MOST_IONS = 300
_ENOUGH_STRONG = 40


def label_search(
    psms: Identifications, settings: Settings, folders: list[Path], loaded: dict[Path, Spectra] | None = None
) -> LabelledPsms:
    """Spectra that had to be read are left in `loaded`, so that they are not read again."""
    return label_psms(psms, settings, _SpectraWitness(folders, {} if loaded is None else loaded))


class _SpectraWitness:
    def __init__(self, folders: list[Path], loaded: dict[Path, Spectra]) -> None:
        self.folders, self.loaded = folders, loaded

    def __call__(self, psms: Identifications, label: Label) -> Partners | None:
        labelled, total = assign(psms, label), np.zeros(3, int)
        try:
            runs = find_runs(psms, self.folders)[0]
            runs.sort(key=lambda run: (run.path not in self.loaded, -len(run.rows), run.name))
            for run in runs[:_MOST_FILES]:
                if total[0] < _ENOUGH_STRONG and (run.path in self.loaded or len(self.loaded) < _MOST_FILES):
                    total += self._count(run.path, labelled.take(run.rows))
        except TppquantError:  # what is wrong with the spectra is told when they are measured
            return None
        return Partners(*total.tolist())

    def _count(self, path: Path, labelled: LabelledPsms) -> np.ndarray:
        from tppquant.engine.partners import count_partners  # late: most searches need neither this nor numba here
        from tppquant.engine.psms import by_series
        from tppquant.extract.clusters import Extractor
        from tppquant.pipeline.steps.load import load_spectra
        from tppquant.spectra.locate import locate_psms

        total = np.zeros(3, int)
        if labelled.status.all():
            return total
        if path not in self.loaded:
            self.loaded[path] = load_spectra(path)
        spectra = self.loaded[path]
        for _, scans, ions in by_series(labelled, spectra, locate_psms(labelled.psms, spectra)):
            distinct = np.unique(np.column_stack([ions.peptide, ions.charge]), axis=0, return_index=True)[1]
            total += count_partners(Extractor(scans, labelled.label.labelling), ions.take(distinct[:_MOST_IONS]))
        return total
