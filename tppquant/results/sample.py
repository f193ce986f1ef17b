"""The last step for a design of one sample: from its PSMs' ratios to those of peptides, proteins and modified sites."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from tppquant.identifications.proteins import Inference
from tppquant.identifications.standards import Standards
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import ModifiedSites, modified_sites
from tppquant.ratio.areas import Estimates
from tppquant.results.cautions import majority_cautions, skew_cautions, warnings_among
from tppquant.results.columns import (
    MAIN_PAIR,
    STATUS_TEXTS,
    channel_column,
    ratio_columns,
    ratio_table,
    table_pairs,
    table_ratios,
    value_columns,
)
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.proteins import (
    Quantification,
    Summaries,
    group_total,
    is_measured,
    join_peptides,
    join_psms,
    spiked_outcome,
    summarise,
)
from tppquant.results.psms import PeptideResult
from tppquant.rollup.grouping import group_proteins, named_peptides
from tppquant.rollup.places import Database, has_places, named_proteins
from tppquant.rollup.ratios import has_evidence, relative_ratios
from tppquant.rollup.reasons import Reason, with_causes
from tppquant.rollup.sites import Sightings, SiteMembers, SitePsms, Sites, site_members
from tppquant.status import Status
from tppquant.table import Table, first_of_each, rows_by_group, rows_of, text_column

_MOST_OTHERS = 60  # peptides of a protein that one of its sites is held against
# By the status with which a PSM is kept from its site.
_REASONS = {
    Status.UNSURE_SITE: Reason.UNSURE_SITE,
    Status.INTERFERENCE: Reason.ISOMERS_PEAK,
    Status.REJECTED: Reason.REJECTED,
}


def rolled_up(
    result: PeptideResult, labelled: LabelledPsms, measured: MeasuredRun, inference: Inference | None,
    database: Database | None, standards: Standards | None = None,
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
    regulated = None if marked is None else marked.regulated
    tables = summarise(
        result.psms, result.channels, proteins, regulated, measured.spike, standards, result.settings.pair
    )
    if not inference:
        tables.proteins["probability"][:] = np.nan
    notes = [*(inference.notes if inference else ()), *result.notes]
    sites = peptide_of_site = site_psms = None
    if marked is not None:
        columns = (result.psms[name] for name in ("run", "apex_seconds", "fwhm_seconds"))
        seen = Sightings._make((np.arange(len(psms)), *columns, np.ones(len(psms), np.int64)))
        least_sure = result.settings.min_localisation
        database = database and database.without_decoys_of([psms])
        found = site_members(psms.sequence.tolist(), marked, named_proteins([psms]), database, least_sure, seen)
        sites, peptide_of_site, site_psms = site_table(found, result.psms, tables, result.channels)
        notes += found.notes
    spiked, cautions, remarks = spiked_outcome(tables, standards)
    notes += remarks
    if not spiked:
        cautions = [
            *skew_cautions(tables.peptides, result.channels, result.empty_channels),
            *majority_cautions(tables.proteins),
        ]
    return Quantification(
        **vars(replace(result, notes=notes + warnings_among(cautions), cautions=result.cautions + cautions)),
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
        spiked=spiked,
        site_psms=site_psms,
    )


def site_table(
    found: SiteMembers, psms: Table, tables: Summaries, channels: tuple[str, ...]
) -> tuple[Table, np.ndarray, SitePsms]:
    """With, for each site, a row of the peptides table that shows it; and what each PSM is to its site."""
    sites, count = found.sites, len(found.sites)
    members = np.flatnonzero(sites.of_member >= 0)
    site = sites.of_member[members]
    why_not = np.where(psms["rejected"] & (found.why_not == 0), Status.REJECTED, found.why_not)[members]
    reason = np.select([why_not == status for status in _REASONS], list(_REASONS.values()), Reason.COUNTS)

    columns: Table = {}
    outliers = {}
    of_sites = rows_of(psms, members)
    for pair in table_pairs(psms, channels):
        name = ratio_columns(pair)[0]
        status = np.where(why_not, STATUS_TEXTS[why_not], of_sites[name])
        ratios, _, outliers[pair] = join_psms(site, count, of_sites | {name: status}, pair)
        valued = has_evidence(table_ratios(of_sites, pair).status)
        columns |= ratio_table(ratios._replace(status=with_causes(ratios.status, site, reason, valued)), pair)
    main = table_ratios(columns, MAIN_PAIR)
    reason[(reason == Reason.COUNTS) & ~is_measured(of_sites, channels)] = Reason.NO_VALUE
    used = members[reason == Reason.COUNTS]
    if len(channels) == 1:
        columns["status"][sites.of_member[used]] = Status.QUANTIFIED.text
    # A site that has nothing to show lists the peptides that it was identified by.
    behind = np.union1d(used, members[~np.isin(site, sites.of_member[used])])
    peptides_of = [
        np.unique(tables.peptide_of_psm[behind[rows]]) for rows in rows_by_group(sites.of_member[behind], count)
    ]

    reference, others = _reference(sites, found.marked, tables, peptides_of)
    columns |= value_columns(relative_ratios(main, reference), "relative_") | value_columns(reference, "protein_")
    columns |= {"protein_peptides": others, "localisation": found.localisation}
    columns["peptides"] = text_column(";".join(tables.peptides["modified_peptide"][rows]) for rows in peptides_of)
    columns["psms"] = np.bincount(sites.of_member[used], minlength=count)
    columns["unsure_psms"] = np.bincount(site[found.why_not[members] == Status.UNSURE_SITE], minlength=count)
    ions = used[first_of_each(sites.of_member[used], psms["peak"][used], psms["charge"][used])]
    for name in map(channel_column, channels):
        columns[name] = group_total(sites.of_member[ions], np.nan_to_num(psms[name][ions]), count)
    shown = np.array([rows[0] for rows in peptides_of], np.int64)
    links = _site_psms(site, members, reason, outliers[MAIN_PAIR], main.status)
    return sites.first_columns | columns | sites.table, shown, links


def _site_psms(
    site: np.ndarray, psm: np.ndarray, reason: np.ndarray, outlier: np.ndarray, status: np.ndarray
) -> SitePsms:
    """`status` is by site. A ratio that lies between all its peaks rests on them all, though none agrees with it."""
    measured = reason == Reason.COUNTS
    settled = np.isin(site, site[measured & ~outlier]) | (status == Status.CONFLICTING_EVIDENCE)[site]
    reason = np.where(measured & outlier & settled, Reason.OUTLIER, reason).astype(np.uint8)
    order = np.argsort(site, kind="stable")
    return SitePsms(site[order], psm[order], reason[order] == Reason.COUNTS, reason[order])


def _reference(
    sites: Sites, marked: ModifiedSites, tables: Summaries, peptides_of: list[np.ndarray]
) -> tuple[Estimates, np.ndarray]:
    """For each site, its protein's ratio from the peptides that have no modification and none of its residues."""
    peptides, members = tables.peptides, tables.members
    modified = np.zeros(len(peptides["peptide"]), bool)
    modified[tables.peptide_of_psm[marked.modified]] = True
    ratios = table_ratios(peptides, MAIN_PAIR)
    usable = ~modified & ~peptides["rejected"] & has_evidence(ratios.status)
    owners: dict[int, set[int]] = defaultdict(set)
    plain: dict[int, list[int]] = defaultdict(list)
    for protein, peptide, weight in zip(*(each.tolist() for each in members[:3]), strict=True):
        owners[peptide].add(protein)
        plain[protein] += [peptide] * bool(weight > 0 and usable[peptide])
    # Under a label that marks residues every peptide is a site's, and each site needs a reference of its own.
    residues_of: dict[int, set[int]] = defaultdict(set)
    for rows, positions in zip(peptides_of, sites.positions, strict=True):
        for peptide in rows.tolist():
            residues_of[peptide].update(positions)
    holding: dict[tuple[int, int], list[int]] = defaultdict(list)  # places in `plain`, by protein and residue
    for protein, listed in plain.items():
        for place, peptide in enumerate(listed):
            for position in residues_of.get(peptide, ()):
                holding[protein, position].append(place)
    groups: dict[tuple[int, ...], int] = {}

    @cache
    def group_without(protein: int, positions: tuple[int, ...]) -> int:
        own = sorted({place for position in positions for place in holding[protein, position]})
        return groups.setdefault(_others(plain[protein], own), len(groups))

    group_of = []
    for rows, positions in zip(peptides_of, sites.positions, strict=True):
        proteins = set().union(*(owners[peptide] for peptide in rows.tolist()))
        protein = proteins.pop() if len(proteins) == 1 else -1
        group_of.append(group_without(protein, tuple(each for each in positions if holding[protein, each])))
    sizes, group = np.array(list(map(len, groups)), np.int64), np.array(group_of, np.int64)
    rows = np.array([peptide for others in groups for peptide in others], np.int64)
    member_of = np.repeat(np.arange(len(groups)), sizes)
    rolled = join_peptides(member_of, len(groups), peptides, MAIN_PAIR, rows, tables.peptide_trust[rows]).ratios
    return rolled.take(group), sizes[group]


def _others(listed: list[int], own: list[int]) -> tuple[int, ...]:
    """Without those at the sorted places `own`, and then thinned evenly. The list may be too long to walk each time."""
    if not own:
        return tuple(listed)
    count, others_before = len(listed) - len(own), [place - number for number, place in enumerate(own)]
    return tuple(listed[at + bisect_right(others_before, at)] for at in range(0, count, count // _MOST_OTHERS + 1))
