"""The SDRF file of a study or a time series."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from tppquant.formats.tables.sdrf_export import Known, series_sdrf, study_sdrf, write_sdrf
from tppquant.kinetics.series import lay_out_series, pulsed_pair
from tppquant.kinetics.turnover import Turnover
from tppquant.pipeline.steps.design import Study
from tppquant.pipeline.steps.write import SDRF, Writers
from tppquant.results.names import Species
from tppquant.study.comparison import Comparison
from tppquant.study.design import lay_out

_ONE_ORGANISM = 0.9  # of the proteins; of a mixture, we cannot tell which sample has which


def sdrf_writers(study: Study) -> Writers:
    return {SDRF: partial(_write, study)}


def _write(study: Study, path: Path, result: Comparison | Turnover) -> None:
    design, label, pair = study.design, study.label, result.settings.pair
    modifications = {file: search.modifications for file, search in study.searches.items()}
    dia_spectra = frozenset(run.spectra for run in result.models if run.dia)
    known = Known(label, modifications, organism_of(result.species), dia_spectra)
    if isinstance(result, Turnover):
        pair = pulsed_pair(design, label, pair, result.reference)
        series = lay_out_series(design, study.spectra, label, pair, result.turnover_settings)
        write_sdrf(path, series_sdrf(design, series, known, result.reference))
        return
    if result.spiked:
        (own,) = set(label.channels) - {result.spiked.channel}
        design = replace(design, rows=[replace(row, channel=row.channel or own) for row in design.rows])
    layout = lay_out(design, study.spectra, label.channels, pair)
    write_sdrf(path, study_sdrf(design, layout, known, bool(result.spiked)))


def organism_of(species: tuple[Species, ...]) -> str:
    if not species or species[0].proteins < _ONE_ORGANISM * sum(each.proteins for each in species):
        return ""
    return species[0].name
