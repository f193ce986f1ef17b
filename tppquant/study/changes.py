"""From the features of all runs to the result of a study: its tables, and its cautions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tppquant.results.cautions import Caution, no_majority
from tppquant.rollup.centre import MIN_PROTEINS_FOR_A_POPULATION
from tppquant.rollup.significance import MIN_PROTEINS_FOR_A_NULL
from tppquant.rollup.sites import SiteMembers
from tppquant.settings import StudySettings
from tppquant.status import Status
from tppquant.study import comparison, enrichment
from tppquant.study.analysis import Analysis, Measured, Rolled, analyse
from tppquant.study.causes import with_other_runs
from tppquant.study.contrasts import Contrast, columns_of
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions
from tppquant.study.matching import Matched
from tppquant.study.matrix import as_quantity
from tppquant.study.sites import by_site, site_table, sites_by_contrasts, without_sites
from tppquant.table import Table, rows_of, stacked_tables

_FEW_PROTEINS = (
    "Normalisation takes most proteins to be unchanged, which is unsafe with so few; "
    "see raw_log2_fold_change, or use --normalise none."
)


class Changes(NamedTuple):
    tables: dict[str, Any]  # those of a `Comparison` but `runs`
    contrasts: list[Contrast]  # with the test that each got
    cautions: list[Caution]
    notes: list[str]


def find_changes(
    ions: Ions,
    matched: Matched,
    other_peaks: Features,
    layout: Layout,
    contrasts: list[Contrast],
    channels: tuple[str, ...],
    study: StudySettings,
    sites: SiteMembers | None = None,
    site_contrasts: list[Contrast] | None = None,
) -> Changes:
    """`site_contrasts` are those of the enriched runs, in a study that has whole-proteome runs beside them."""
    features, other_peaks = (
        replace(each, areas=as_quantity(each.areas, study.quantity)) for each in (matched.features, other_peaks)
    )
    measured = Measured(features, other_peaks, layout, contrasts)
    whole = enrichment.of_kind(measured, False, contrasts) if site_contrasts else measured
    proteome = analyse(whole, ions, study, sites.marked.regulated if sites else None)
    analyses, proteins, made = [proteome], proteome.rolled, dict[str, Any]()
    cautions = list(study_cautions(proteome))
    if sites and site_contrasts:
        rich, site_ions = enrichment.of_kind(measured, True, site_contrasts), by_site(ions, sites)
        enriched = enrichment.analyse_sites(rich, site_ions, proteome, study)
        of_sites = with_other_runs(
            enriched.sites.verdicts, site_ions, rich.features, whole.features, Status.PROTEOME_RUNS_ONLY
        )
        of_proteins = with_other_runs(proteins.verdicts, ions, whole.features, rich.features, Status.ENRICHED_RUNS_ONLY)
        proteins = proteins._replace(verdicts=of_proteins)
        analyses.append(enriched.analysis)
        made |= _site_tables(ions, sites, enriched.analysis, enriched.sites._replace(verdicts=of_sites), proteome)
        made["enriched_log2_offsets"] = enriched.log2_offsets
        cautions += [*_sample_cautions(enriched.analysis), *enriched.cautions]
    elif sites and contrasts:
        made |= _site_tables(ions, sites, proteome, proteome.of_others(by_site(ions, sites), True), proteome)

    contrasts = _as_tested(proteome)
    names = comparison.protein_columns(ions, proteins.entries.peptides_in(np.ones(len(proteome.failed), bool)))
    made |= {
        "proteins": comparison.change_table(names, contrasts, [verdict.columns for verdict in proteins.verdicts]),
        "protein_matrix": names | _in_each_sample(proteome, proteins),
        "peptide_matrix": comparison.ion_columns(ions, matched) | _ions_in_each_sample(analyses, layout),
        "measurements": comparison.measurement_table(ions, matched, layout, channels),
        "samples": _sample_table(analyses, layout, channels),
    }
    steady = proteins.entries.steady
    compared = min(np.isfinite(verdict.columns["log2_fold_change"][steady]).sum() for verdict in proteins.verdicts)
    notes = [_FEW_PROTEINS] if _by_majority(proteome) and compared < MIN_PROTEINS_FOR_A_POPULATION else []
    return Changes(made, contrasts, list(dict.fromkeys(cautions)), notes)


def _site_tables(
    ions: Ions, found: SiteMembers, analysis: Analysis, sites: Rolled, proteome: Analysis
) -> dict[str, Table]:
    """`sites` are of the `analysis`, and the proteins that they are set against are of the `proteome`."""
    _, _, layout, contrasts = analysis.measured
    references = proteome.of_others(without_sites(ions, found), False)
    table = site_table(ions, found, sites.verdicts, references.verdicts, layout, contrasts)
    amounts = rows_of(_in_each_sample(analysis, sites), slice(len(found.sites)))
    return {
        "sites": table,
        "site_matrix": found.sites.first_columns | amounts,
        "site_changes": sites_by_contrasts(found, table, contrasts),
    }


def _in_each_sample(analysis: Analysis, rolled: Rolled) -> Table:
    return comparison.sample_columns(
        analysis.measured.layout, analysis.levelled(rolled.each.log2), rolled.each_raw.log2
    )


def _ions_in_each_sample(analyses: list[Analysis], layout: Layout) -> Table:
    columns: Table = {}
    for each in analyses:
        columns |= comparison.sample_columns(
            each.measured.layout, each.levelled(each.matrix.normalised), each.matrix.raw
        )
    return {name: columns[name] for name in comparison.sample_column_names(layout)}


def _sample_table(analyses: list[Analysis], layout: Layout, channels: tuple[str, ...]) -> Table:
    parts = []
    for each in analyses:
        shift = each.matrix.shift if each.loading is None else each.matrix.shift + each.loading
        parts.append(comparison.amount_columns(replace(each.matrix, shift=shift)))
    place = {sample.name: at for at, sample in enumerate(s for each in analyses for s in each.measured.layout.samples)}
    order = np.array([place[sample.name] for sample in layout.samples])
    return comparison.sample_table(layout, rows_of(stacked_tables(parts), order), channels)


def _by_majority(analysis: Analysis) -> bool:
    """The largest population of proteins was taken as unchanged."""
    return analysis.method in ("median", "intensity")


def study_cautions(analysis: Analysis) -> Iterator[Caution]:
    yield from _sample_cautions(analysis)
    for contrast, (columns, sides, own_null, *_) in zip(_as_tested(analysis), analysis.rolled.verdicts, strict=True):
        if contrast.test == "empirical_null" and not own_null:
            tested = np.isfinite(columns["q_value"]) & np.isfinite(columns["log2_fold_change"])
            yield from no_majority(columns["log2_fold_change"][tested], f" in {contrast.name}")
        if _by_majority(analysis) and sides.lopsided:
            way, other = ("over", "fell") if sides.up > sides.down else ("under", "rose")
            yield Caution(
                f"Two populations in {contrast.name}",
                f"There may be two populations of proteins in {contrast.name}: {max(sides.up, sides.down):,} of "
                f"{sides.total:,} lie well {way} the largest, which was taken as unchanged. If it is that one which "
                f"{other}, as in a pull-down, every fold change is off by the distance between them: name proteins "
                "that did not change with --normalise-on.",
            )


def _as_tested(analysis: Analysis) -> list[Contrast]:
    return [
        contrast if np.isfinite(verdict.columns["p_value"]).any() else contrast._replace(test="none")
        for contrast, verdict in zip(analysis.measured.contrasts, analysis.rolled.verdicts, strict=True)
    ]


def _sample_cautions(analysis: Analysis) -> Iterator[Caution]:
    layout, failed = analysis.measured.layout, analysis.failed[analysis.measured.biological]
    if names := ", ".join(sample.name for sample, lost in zip(layout.samples, failed, strict=True) if lost):
        yield Caution(
            "Nearly empty samples",
            f"Far fewer proteins were measured in {names} than in other replicates, so what is missing there is not "
            "taken to be absent. If a sample failed, take it out of the design.",
        )
    yield from _replication(layout, _as_tested(analysis))


def _replication(layout: Layout, contrasts: list[Contrast]) -> Iterator[Caution]:
    def tested_by(test: str) -> str:
        return ", ".join(contrast.name for contrast in contrasts if contrast.test == test)

    if unreplicated := tested_by("empirical_null"):
        yield Caution(
            f"No replicates for {unreplicated}",
            f"There are no biological replicates for {unreplicated}, so a p-value says only how far a protein stands "
            "out from the others (an empirical null), not that the change would be seen again.",
        )
    columns = columns_of(layout)
    compared = {number for each in contrasts if each.test == "moderated_t" for number in each.numbers(layout)}
    for number in sorted(compared):
        name, own = layout.conditions[number], columns.condition == number
        if name != layout.reference and columns.samples_of(number) == 1:
            mixed = f", although it is in {own.sum()} mixtures" * bool(own.sum() > 1)
            yield Caution(
                f"One sample of {name}",
                f"{name} has only one biological sample{mixed}. It counts as one, and is taken to vary as much as "
                "the replicates of the other conditions do.",
            )
    if untested := tested_by("none"):
        yield Caution(
            f"No test for {untested}",
            f"No test was made for {untested}: that needs proteins that were measured in replicates, "
            f"or at least {MIN_PROTEINS_FOR_A_NULL} proteins with a ratio.",
        )
