"""The last step for a design of one sample: from its PSMs' ratios to those of peptides, proteins and sites."""

from dataclasses import replace

import numpy as np

from tppquant.identifications.proteins import Inference
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import modified_sites
from tppquant.results.cautions import majority_cautions, skew_cautions
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.proteins import Quantification, summarise
from tppquant.results.psms import PeptideResult
from tppquant.results.sites import site_table
from tppquant.rollup.grouping import group_proteins, named_peptides
from tppquant.rollup.places import Database, has_places, named_proteins
from tppquant.rollup.sites import Sightings, site_members
from tppquant.status import Status


def rolled_up(
    result: PeptideResult, labelled: LabelledPsms, measured: MeasuredRun, inference: Inference | None,
    database: Database | None,
) -> Quantification:  # fmt: skip
    """To the inferred proteins or, without any, to groups of those that the search names."""
    psms = labelled.psms
    marked = modified_sites(labelled) if has_places([psms], database) else None
    if marked is not None and not (database or marked.marks.astype(bool).any()):
        marked = None
    if inference:
        proteins = inference.proteins
    else:
        proteins = group_proteins(named_peptides(psms, labelled.status != Status.LOW_PROBABILITY), psms.protein_groups)
    tables = summarise(result.psms, result.channels, proteins, None if marked is None else marked.regulated)
    if not inference:
        tables.proteins["probability"][:] = np.nan
    notes, sites, peptide_of_site = [*(inference.notes if inference else ()), *result.notes], None, None
    if marked is not None:
        columns = (result.psms[name] for name in ("run", "apex_seconds", "fwhm_seconds"))
        seen = Sightings._make((np.arange(len(psms)), *columns, np.ones(len(psms), np.int64)))
        least_sure = result.settings.min_localisation
        found = site_members(psms.sequence.tolist(), marked, named_proteins([psms]), database, least_sure, seen)
        sites, peptide_of_site = site_table(found, result.psms, tables, result.channels)
        notes += found.notes
    cautions = [*result.cautions, *skew_cautions(tables.peptides, result.channels), *majority_cautions(tables.proteins)]
    return Quantification(
        **vars(replace(result, notes=notes, cautions=cautions)),
        protxml=inference.path if inference else None,
        peptides=tables.peptides,
        proteins=tables.proteins,
        peptide_of_psm=tables.peptide_of_psm,
        members=tables.members,
        evidence=measured.evidence,
        peaks_without_evidence=int(measured.peak.max()) + 1 - len(measured.evidence),
        fasta=database.path if database else None,
        sites=sites,
        peptide_of_site=peptide_of_site,
    )
