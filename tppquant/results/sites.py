"""The ratio of each modified site, as measured and relative to its protein's. docs/sites.md describes the columns."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tppquant.labels.modified_sites import ModifiedSites
from tppquant.ratio.areas import Ratios
from tppquant.results.columns import MAIN_PAIR, channel_pairs, ratio_table, table_ratios
from tppquant.results.proteins import Summaries, table_trust
from tppquant.rollup.isomers import on_shared_peaks
from tppquant.rollup.ratios import has_evidence, relative_ratios, roll_up, roll_up_peaks
from tppquant.rollup.sites import Sites
from tppquant.status import Status
from tppquant.table import Table, first_of_each, rows_by_group, text_column

_MOST_OTHERS = 60  # peptides of a protein that one of its sites is held against


class SiteResult(NamedTuple):
    table: Table
    peptide: np.ndarray  # for each site, a row of the peptides table that shows it


def site_result(
    sites: Sites, marked: ModifiedSites, psms: Table, tables: Summaries, channels: tuple[str, ...], least_sure: float
) -> SiteResult:
    count, trust = len(sites), table_trust(psms)
    members = np.flatnonzero(sites.of_member >= 0)
    site, unsure = sites.of_member[members], marked.localisation[members] < least_sure
    shared = np.zeros(len(members), bool)
    shared[~unsure] = _on_shared_peaks(psms, members[~unsure], site[~unsure])
    why_not = np.select(
        [psms["rejected"][members], unsure, shared],
        [Status.NO_USABLE_PEPTIDE, Status.UNSURE_SITE, Status.INTERFERENCE],
        0,
    )

    columns: Table = {}
    for pair in channel_pairs(channels):
        own = table_ratios(psms, pair, members)
        own = Ratios(np.where(why_not, why_not, own.status).astype(np.uint8), *own[1:])
        ratios = roll_up_peaks(site, count, own, trust[members], psms["peak"][members], psms["charge"][members])
        columns |= ratio_table(ratios, pair)
    main = table_ratios(columns, MAIN_PAIR)
    used = members[(why_not == 0) & has_evidence(table_ratios(psms, MAIN_PAIR, members).status)]
    if len(channels) == 1:
        columns["status"][sites.of_member[used]] = Status.QUANTIFIED.text
    # A site that has nothing to show lists the peptides that it was identified by.
    behind = np.union1d(used, members[~np.isin(site, sites.of_member[used])])
    peptides_of = [
        np.unique(tables.peptide_of_psm[behind[rows]]) for rows in rows_by_group(sites.of_member[behind], count)
    ]

    reference, others = _reference(sites, marked, tables, peptides_of)
    relative = relative_ratios(main, reference)
    for prefix, ratios in (("relative_", relative), ("protein_", reference)):
        columns |= {
            prefix + name: column for name, column in ratio_table(ratios, MAIN_PAIR).items() if name != "status"
        }
    columns["protein_peptides"] = others
    columns["localisation"] = np.full(count, np.nan)
    np.fmax.at(columns["localisation"], site, marked.localisation[members])
    columns["peptides"] = text_column(";".join(tables.peptides["modified_peptide"][rows]) for rows in peptides_of)
    columns["psms"] = np.bincount(sites.of_member[used], minlength=count)
    columns["unsure_psms"] = np.bincount(site[unsure], minlength=count)
    ions = used[first_of_each(sites.of_member[used], psms["peak"][used], psms["charge"][used])]
    for name in (f"{channel}_area" for channel in channels):
        total = np.bincount(sites.of_member[ions], np.nan_to_num(psms[name][ions]), count)
        columns[name] = np.where(columns["psms"] > 0, total, np.nan)
    return SiteResult(
        sites.first_columns | columns | sites.table, np.array([rows[0] for rows in peptides_of], np.int64)
    )


def _on_shared_peaks(psms: Table, rows: np.ndarray, site: np.ndarray) -> np.ndarray:
    mass_da = ((psms["light_mz"] - 1) * psms["charge"])[rows].round(1)
    kinds = zip(psms["run"][rows], psms["peptide"][rows], mass_da.tolist(), strict=True)
    return on_shared_peaks(kinds, psms["apex_seconds"][rows], psms["fwhm_seconds"][rows], site, np.ones_like(site))


def _reference(
    sites: Sites, marked: ModifiedSites, tables: Summaries, peptides_of: list[np.ndarray]
) -> tuple[Ratios, np.ndarray]:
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
    groups: dict[tuple[int, ...], int] = {}
    group_of = []
    for rows, positions in zip(peptides_of, sites.positions, strict=True):
        proteins = set().union(*(owners[peptide] for peptide in rows.tolist()))
        listed = plain[proteins.pop()] if len(proteins) == 1 else []
        others = [
            peptide for peptide in listed if peptide not in residues_of or residues_of[peptide].isdisjoint(positions)
        ]
        if len(others) < len(listed):
            others = others[:: len(others) // _MOST_OTHERS + 1]
        group_of.append(groups.setdefault(tuple(others), len(groups)))
    sizes, group = np.array(list(map(len, groups)), np.int64), np.array(group_of, np.int64)
    rows = np.array([peptide for others in groups for peptide in others], np.int64)
    own = ratios.take(rows)
    rolled = roll_up(np.repeat(np.arange(len(groups)), sizes), len(groups), own, tables.peptide_trust[rows]).ratios
    return rolled.take(group), sizes[group]
