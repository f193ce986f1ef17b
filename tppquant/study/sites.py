"""The change of each modified site between conditions, also relative to its protein's."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.identifications.proteins import InferredProtein
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.modified_sites import Marks, ModifiedSites, modified_sites
from tppquant.rollup.places import Database, Named
from tppquant.rollup.significance import benjamini_hochberg
from tppquant.rollup.sites import Sites, find_sites
from tppquant.status import Status
from tppquant.study.contrasts import Contrast
from tppquant.study.ions import Ions
from tppquant.study.layout import Layout
from tppquant.table import Table, rows_by_group, text_column

# Rolls ions up by their `protein` and tests that: the columns of `proteins.tsv` for each contrast, and `freedom`.
Judge = Callable[[Ions], list[Table]]

_CHANGE = ("log2_fold_change", "ci_low", "ci_high")


class Forms(NamedTuple):
    """What the PSMs of all runs say of each peptide form."""

    row_of: dict[str, int]
    sites: ModifiedSites
    named: Named
    database: Database | None


class IonSites(NamedTuple):
    sites: Sites
    marked: ModifiedSites  # for each ion


def marked_forms(runs: Iterable[LabelledPsms], named: Named, database: Database | None) -> Forms:
    """A form has the marks that most of its PSMs give it, and the best localisation among those."""
    seen: dict[str, dict[Marks, list[tuple[float, bool, bool]]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        run = run.take(run.status == 0)
        own = modified_sites(run)
        facts = zip(own.localisation.tolist(), own.modified.tolist(), own.regulated.tolist(), strict=True)
        for form, marks, fact in zip(run.forms, own.marks, facts, strict=True):
            seen[form][marks].append(fact)
    marks = [max(sorted(ways), key=lambda marks: len(ways[marks])) for ways in seen.values()]
    best = np.array([np.fmax.reduce(ways[own]) for ways, own in zip(seen.values(), marks, strict=True)]).reshape(-1, 3)
    sites = ModifiedSites(np.fromiter(marks, object, len(marks)), best[:, 0], best[:, 1] > 0, best[:, 2] > 0)
    return Forms({form: row for row, form in enumerate(seen)}, sites, named, database)


def ion_sites(ions: Ions, forms: Forms) -> IonSites:
    marked = forms.sites.take(np.array([forms.row_of[form] for form in ions.forms], np.int64))
    return IonSites(find_sites(ions.sequences, marked.marks.tolist(), forms.named, forms.database), marked)


def without_regulated(ions: Ions, marked: ModifiedSites, measured: np.ndarray) -> Ions:
    """A protein that has other `measured` ions is left to those."""
    aside = marked.regulated & np.isin(ions.protein, ions.protein[measured & ~marked.regulated])
    return replace(ions, protein=np.where(aside, -1, ions.protein))


def site_changes(
    ions: Ions, found: IonSites, judge: Judge, layout: Layout, contrasts: list[Contrast], least_sure: float
) -> Table:
    """A row for each site in each contrast. docs/sites.md describes the columns."""
    (sites, marked), count = found, len(found.sites)
    site = np.where(marked.localisation < least_sure, -1, sites.of_member)
    entries = [InferredProtein(str(row), (), "", row, 1.0, False, ()) for row in range(max(count, 1))]
    own = judge(replace(ions, protein=site, proteins=entries))
    references = judge(replace(ions, protein=np.where(marked.marks.astype(bool) | marked.modified, -1, ions.protein)))

    members = np.flatnonzero(sites.of_member >= 0)
    ions_of = [members[rows] for rows in rows_by_group(sites.of_member[members], count)][:count]
    owners = [set(ions.protein[rows].tolist()) for rows in ions_of]
    protein = np.array([each.pop() if len(each) == 1 else -1 for each in owners], np.int64)
    described = {
        "localisation": np.array([np.fmax.reduce(marked.localisation[rows]) for rows in ions_of], float),
        "peptides": text_column(";".join(dict.fromkeys(ions.forms[ion] for ion in rows)) for rows in ions_of),
    }
    parts = []
    for contrast, change, reference in zip(contrasts, own, references, strict=True):
        change = {name: column[:count] for name, column in change.items() if name not in ("peptides", "contaminant")}
        change["status"][~np.isin(np.arange(count), site)] = Status.UNSURE_SITE.text
        of_protein = {name: np.where(protein >= 0, reference[name][protein], np.nan) for name in _CHANGE}
        freedom = change.pop("freedom")
        parts.append(
            dict(list(sites.table.items())[:5])
            | {"contrast": np.full(count, contrast.name, object)}
            | change
            | {"heavy_to_light": 2 ** (_heavy_side(layout, contrast) * change["raw_log2_fold_change"])}
            | _relative(change, of_protein, freedom)
            | {f"protein_{name}": column for name, column in of_protein.items()}
            | described
            | sites.table
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _heavy_side(layout: Layout, contrast: Contrast) -> float:
    """1 if the numerator is always the heaviest channel and the denominator the lightest, -1 if the reverse."""
    channels = Counter((sample.condition, sample.channel) for sample in layout.samples)
    sides = [
        {at for condition, at in channels if condition == name} for name in (contrast.numerator, contrast.denominator)
    ]
    ends = [{layout.sample_at.shape[1] - 1}, {0}]
    return np.nan if ends[0] == ends[1] else 1 if sides == ends else -1 if sides == ends[::-1] else np.nan


def _relative(site: Table, protein: Table, freedom: np.ndarray) -> Table:
    """The two errors add in quadrature, and a bound stays one. The test has the site's own degrees of freedom."""
    from scipy.special import stdtr, stdtrit

    with np.errstate(invalid="ignore"):
        change = site["log2_fold_change"] - protein["log2_fold_change"]
        (down, up), (under, over) = (
            (each["log2_fold_change"] - each["ci_low"], each["ci_high"] - each["log2_fold_change"])
            for each in (site, protein)
        )
        bound = np.isnan(site["log2_fold_change"]) & np.isfinite(protein["log2_fold_change"])
        low = np.where(bound, site["ci_low"] - protein["ci_high"], change - np.hypot(down, over))
        high = np.where(bound, site["ci_high"] - protein["ci_low"], change + np.hypot(up, under))
        margin = np.where(change > 0, change - low, high - change)
        p_value = 2 * stdtr(freedom, -stdtrit(freedom, 0.975) * np.abs(change) / margin)
    columns = (change, low, high, p_value, benjamini_hochberg(p_value))
    return {f"relative_{name}": column for name, column in zip((*_CHANGE, "p_value", "q_value"), columns, strict=True)}
