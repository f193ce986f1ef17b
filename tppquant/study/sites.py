"""The change of each modified site between conditions, also relative to its protein's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.identifications.proteins import InferredProtein
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import Marks, ModifiedSites, modified_sites
from tppquant.ratio.areas import Estimates
from tppquant.results.columns import STATUS_TEXTS, value_columns
from tppquant.rollup.places import Database, Named, has_places, named_proteins
from tppquant.rollup.ratios import relative_ratios
from tppquant.rollup.significance import benjamini_hochberg, p_value_by_interval
from tppquant.rollup.sites import Sightings, SiteMembers, site_members
from tppquant.status import Status
from tppquant.study.contrasts import Contrast
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, usable_psms
from tppquant.study.verdicts import ANY_CHANGE, Verdict
from tppquant.table import Table, rows_by_group, stacked_tables, text_column

_CHANGE = ("log2_fold_change", "ci_low", "ci_high")
_BY_CONTRAST = ("log2_fold_change", "log2_ci_low", "log2_ci_high", "q_value", "relative_log2_fold_change", "status")


class Forms(NamedTuple):
    """What the PSMs of all runs say of each peptide form."""

    row_of: dict[str, int]
    sites: ModifiedSites
    localisations: list[np.ndarray]  # of each form's PSMs
    named: Named
    database: Database | None


def marked_forms(runs: Sequence[LabelledPsms], database: Database | None) -> Forms | None:
    """A form has the marks that most of its PSMs give it, and the best localisation among those."""
    if not has_places((run.psms for run in runs), database):
        return None
    seen: dict[str, dict[Marks, list[tuple[float, bool, bool]]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        run = run.take(usable_psms(run))
        own = modified_sites(run)
        facts = zip(own.localisation.tolist(), own.modified.tolist(), own.regulated.tolist(), strict=True)
        for form, marks, fact in zip(run.forms, own.marks, facts, strict=True):
            seen[form][marks].append(fact)
    marks = [max(sorted(ways), key=lambda marks: len(ways[marks])) for ways in seen.values()]
    facts_of = [np.array(ways[own]) for ways, own in zip(seen.values(), marks, strict=True)]
    best = np.array([np.fmax.reduce(each) for each in facts_of]).reshape(-1, 3)
    sites = ModifiedSites(np.fromiter(marks, object, len(marks)), best[:, 0], best[:, 1] > 0, best[:, 2] > 0)
    if not (database or sites.marks.astype(bool).any()):
        return None
    database = database and database.without_decoys_of(run.psms for run in runs)
    row_of, named = {form: row for row, form in enumerate(seen)}, named_proteins(run.psms for run in runs)
    return Forms(row_of, sites, [each[:, 0] for each in facts_of], named, database)


def ion_sites(ions: Ions, features: Features, forms: Forms, least_sure: float) -> SiteMembers:
    """A misplaced PSM, once it is transferred, would give a false site the ratios of the true one in every run."""
    form, used = np.array([forms.row_of[form] for form in ions.forms], np.int64), features.take(features.used)
    sure_psms = np.array([np.sum(~(each < least_sure)) for each in forms.localisations], np.int64)
    psms = np.ceil(sure_psms[form] / np.bincount(form)[form]).astype(np.int64)  # a form's charge states share them
    seen = Sightings(used.ion, used.run, used.apex_seconds, used.areas.fwhm_seconds, psms[used.ion])
    return site_members(ions.sequences, forms.sites.take(form), forms.named, forms.database, least_sure, seen)


def by_site(ions: Ions, found: SiteMembers) -> Ions:
    """With the sites in the place of the proteins, to be rolled up and tested as those are."""
    site = np.where(found.why_not, -1, found.sites.of_member)
    entries = [InferredProtein(str(row), (), "", row, 1.0, False, ()) for row in range(max(len(found.sites), 1))]
    return replace(ions, protein=site, proteins=entries, owners=[[each] * (each >= 0) for each in site.tolist()])


def without_sites(ions: Ions, found: SiteMembers) -> Ions:
    """For the protein's change that a site's is set against."""
    return replace(ions, protein=np.where(found.marked.marks.astype(bool) | found.marked.modified, -1, ions.protein))


def site_table(
    ions: Ions, found: SiteMembers, own: list[Verdict], references: list[Verdict], layout: Layout,
    contrasts: list[Contrast],
) -> Table:  # fmt: skip
    """A row for each site in each contrast. docs/sites.md describes the columns."""
    (sites, _, why_not), count = found, len(found.sites)
    members = np.flatnonzero(sites.of_member >= 0)
    ions_of = [members[rows] for rows in rows_by_group(sites.of_member[members], count)]
    owners = [set(ions.protein[rows].tolist()) for rows in ions_of]
    protein = np.array([each.pop() if len(each) == 1 else -1 for each in owners], np.int64)
    reason = np.array([why_not[rows].min() for rows in ions_of], np.int64)
    described = {
        "localisation": found.localisation,
        "peptides": text_column(";".join(dict.fromkeys(ions.forms[ion] for ion in rows)) for rows in ions_of),
    }
    parts = []
    for contrast, verdict, reference in zip(contrasts, own, references, strict=True):
        change = {
            name: each[:count] for name, each in verdict.columns.items() if name not in ("peptides", "contaminant")
        }
        change["status"] = np.where(reason, STATUS_TEXTS[reason], change["status"])
        of_protein = {name: np.where(protein >= 0, reference.columns[name][protein], np.nan) for name in _CHANGE}
        any_change = {name: change.pop(name) for name in ANY_CHANGE if name in change}
        parts.append(
            sites.first_columns
            | {"contrast": np.full(count, contrast.name, object), "status": change["status"]}
            | value_columns(_as_ratios(change, _numerator_is_light(layout, contrast)))
            | _in_log2("", change)
            | _in_log2("relative_", _relative(change, of_protein, verdict.freedom[:count]))
            | _in_log2("protein_", of_protein)
            | described
            | sites.table
            | any_change
        )
    return stacked_tables(parts)


def sites_by_contrasts(found: SiteMembers, table: Table, contrasts: list[Contrast]) -> Table:
    """The main columns of `site_table`, with a row for each site."""
    wide = dict(found.sites.first_columns)
    for name in _BY_CONTRAST:
        parts = np.split(table[name], len(contrasts))
        wide |= {f"{name}_{contrast.name}": part for contrast, part in zip(contrasts, parts, strict=True)}
    return wide


def _in_log2(prefix: str, change: Table) -> Table:
    return {prefix + ("log2_" + name if name.startswith("ci_") else name): column for name, column in change.items()}


def _as_ratios(change: Table, inverted: bool = False) -> Estimates:
    value, low, high = (2 ** (-change[name] if inverted else change[name]) for name in _CHANGE)
    status = np.where(np.isnan(value), Status.NO_SIGNAL, Status.QUANTIFIED)
    return Estimates(status, value, high, low) if inverted else Estimates(status, value, low, high)


def _numerator_is_light(layout: Layout, contrast: Contrast) -> bool:
    """In the first mixture that holds both conditions, if there is one."""
    for mixture in layout.sample_at:
        held = [layout.samples[sample].condition for sample in mixture if sample >= 0]
        if contrast.numerator in held and contrast.denominator in held:
            return held.index(contrast.numerator) < held.index(contrast.denominator)
    return False


def _relative(site: Table, protein: Table, freedom: np.ndarray) -> Table:
    """The test has the site's own degrees of freedom."""
    with np.errstate(divide="ignore", invalid="ignore"):
        change, low, high = np.log2(relative_ratios(_as_ratios(site), _as_ratios(protein))[1:])
        p_value = p_value_by_interval(change, change - low, high - change, freedom)
    columns = (change, low, high, p_value, benjamini_hochberg(p_value))
    return dict(zip((*_CHANGE, "p_value", "q_value"), columns, strict=True))
