"""What `scripts/sites.js` shows: the sites, and a view of them for each pair of channels or each contrast."""

from typing import Any

import numpy as np

from tppquant.report.calls import name_of_test
from tppquant.results.columns import MAIN_PAIR, channel_column, ratio_columns
from tppquant.results.proteins import Quantification
from tppquant.study.comparison import Comparison
from tppquant.table import Table, rows_of

_DESCRIBED = (
    *("protein", "position", "residue", "modification", "window", "proteins", "protein_length"),
    *("localisation", "peptides", "gene", "description"),
)
_PARTS = {"own": "", "relative": "relative_", "protein": "protein_"}


def has_sites(result: Quantification | Comparison) -> bool:
    return result.sites is not None and len(result.sites["protein"]) > 0


def run_sites(result: Quantification) -> dict[str, Any] | None:
    if (sites := result.sites) is None or not has_sites(result):
        return None
    views, links = [], result.site_psms and result.site_psms._asdict()
    for pair in result.pairs:
        status, *values = ratio_columns(pair)
        if len(result.channels) == 1:
            values = [channel_column(result.channels[0]), *values[1:]]
        parts = _PARTS if pair == MAIN_PAIR and len(result.channels) > 1 else {"own": ""}
        with np.errstate(divide="ignore"):
            logs = {
                part: _estimate(*(np.log2(sites[start + name]) for name in values)) for part, start in parts.items()
            }
        views.append({"status": sites[status], **logs})
    return {**{name: sites[name] for name in _DESCRIBED}, "psms": links, "views": views}


def study_sites(result: Comparison) -> dict[str, Any] | None:
    if (sites := result.sites) is None or not has_sites(result):
        return None
    each = [rows_of(sites, sites["contrast"] == contrast.name) for contrast in result.contrasts]
    return {
        **{name: each[0][name] for name in _DESCRIBED},
        "protein_row": _protein_rows(result.protein_matrix, each[0]["protein"]),
        "views": list(map(_contrast_view, each)),
    }


def _protein_rows(proteins: Table, names: np.ndarray) -> np.ndarray:
    """A site may be listed under any member of a group. -1 for one whose protein has no row."""
    members = (others.split(";") for others in proteins["indistinguishable"])
    row_of = {name: row for row, others in enumerate(members) for name in others}
    row_of |= {name: row for row, name in enumerate(proteins["protein"])}
    return np.array([row_of.get(name, -1) for name in names], np.int64)


def _contrast_view(sites: Table) -> dict[str, Any]:
    view = {
        part: _estimate(*(sites[start + name] for name in ("log2_fold_change", "log2_ci_low", "log2_ci_high")))
        for part, start in _PARTS.items()
    }
    for part in ("own", "relative"):
        view[part] |= {name: sites[f"{_PARTS[part]}{name}_value"] for name in ("p", "q")}
    return {"status": sites["status"], "test_name": name_of_test(sites), **view}


def _estimate(*log2: np.ndarray) -> Table:
    return {name: column.astype(np.float32) for name, column in zip(("value", "low", "high"), log2, strict=True)}
