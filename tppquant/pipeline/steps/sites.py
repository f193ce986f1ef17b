"""The roll-up of a search, with its modified sites if their places in the proteins can be known."""

from dataclasses import replace

from tppquant.engine.measurement import MeasuredPsms
from tppquant.identifications.proteins import Inference
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import modified_sites, site_notes
from tppquant.results.proteins import Quantification, quantification, summaries
from tppquant.results.psms import PeptideResult
from tppquant.results.sites import site_result
from tppquant.rollup.places import Database, has_places, named_proteins
from tppquant.rollup.sites import find_sites


def rolled_up(
    result: PeptideResult, labelled: LabelledPsms, measured: MeasuredPsms, inference: Inference | None,
    database: Database | None,
) -> Quantification:  # fmt: skip
    psms = labelled.psms
    marked = modified_sites(labelled) if has_places([psms], database) else None
    if marked is None or not (database or marked.marks.astype(bool).any()):
        return quantification(result, summaries(result, labelled, inference), measured, inference)
    tables = summaries(result, labelled, inference, marked.regulated)
    sites = find_sites(psms.sequence.tolist(), marked.marks.tolist(), named_proteins([psms]), database)
    found = site_result(sites, marked, result.psms, tables, result.channels, result.settings.min_localisation)
    whole = quantification(result, tables, measured, inference)
    notes = [*whole.notes, *sites.notes, *site_notes(marked)]
    fasta = database.path if database else None
    return replace(whole, notes=notes, fasta=fasta, sites=found.table, peptide_of_site=found.peptide)
