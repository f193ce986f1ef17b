"""What DIA-NN's report says of proteins: their groups, their names, and where the peptides lie in them."""

import numpy as np

from tppquant.formats.searches.columns import for_each_distinct
from tppquant.formats.searches.diann.precursors import distinct
from tppquant.formats.searches.diann.sequences import Tagged, peptide_starts
from tppquant.formats.searches.named_columns import Proteins, catalogue_of
from tppquant.formats.tables.cells import MISSING
from tppquant.formats.tables.reader import Columns
from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.decoys import is_decoy
from tppquant.wording import counted

MAX_GROUP_Q = 0.01  # as DIA-NN's manual recommends


def _listed(text: str) -> Proteins:
    return () if text.casefold() in MISSING else tuple(filter(None, map(str.strip, text.split(";"))))


def named_proteins(table: Columns) -> np.ndarray:
    """Those of its group, and then the others that hold the peptide. A decoy must not bear its target's name."""

    def of_row(row: tuple[str, str, bool]) -> Proteins:
        group, others, decoy = row
        names = dict.fromkeys((*_listed(group), *_listed(others)))
        return tuple(f"DECOY_{name}" if decoy and not is_decoy(name) else name for name in names)

    return for_each_distinct(of_row, zip(table["group"], table["others"], table["decoy"].tolist(), strict=True))


def reported_groups(table: Columns) -> tuple[tuple[Proteins, ...], list[str]]:
    """Those that are sure in the whole experiment, and a note on the rest."""
    texts: list[str]
    texts, group = distinct(table["group"])
    targets = ~table["decoy"]
    named = np.isin(np.arange(len(texts)), group[targets]) & np.array([bool(_listed(text)) for text in texts])
    sure = named & np.isin(np.arange(len(texts)), group[targets & ~(table["group_q"] > MAX_GROUP_Q * (1 + 1e-6))])
    groups, unsure = tuple(sorted(_listed(texts[at]) for at in np.flatnonzero(sure))), int((named & ~sure).sum())
    left_out = f"left out {counted(unsure, 'protein group')} with a Global.PG.Q.Value over {MAX_GROUP_Q:g}"
    unfiltered = f"no protein group has a Global.PG.Q.Value of {MAX_GROUP_Q:g} or less, so do not trust its proteins"
    return groups, [f"{table.path.name}: {left_out if groups else unfiltered}."] * bool(unsure)


def catalogue(table: Columns) -> Catalogue:
    """A group's genes need not be in the order of its proteins, so each gets those of its smallest group."""
    cells = dict.fromkeys(zip(table["group"], table["genes"], table["description"], strict=True))
    rows = sorted(((_listed(group), genes, text) for group, genes, text in cells), key=lambda row: (len(row[0]), row))
    return catalogue_of(
        ((name,), ";".join(_listed(genes)), "" if place or description.casefold() in MISSING else description)
        for group, genes, description in rows
        for place, name in enumerate(group)
    )


def starts(table: Columns, peptides: np.ndarray, proteins: np.ndarray, label_tag: str) -> np.ndarray:
    """Of the peptides that carry more than the label, so that their sites can be numbered without a FASTA."""

    def of_row(row: tuple[Tagged, Proteins, str]) -> tuple[int, ...]:
        peptide, names, sites = row
        found = peptide_starts(peptide, sites, label_tag) if any(name != label_tag for _, name in peptide.tags) else {}
        return tuple(found.get(name, 0) for name in names) if found else ()

    found = np.empty(len(peptides), object)
    found.fill(())
    rows = np.flatnonzero(table["protein_sites"] != "")
    found[rows] = for_each_distinct(
        of_row, zip(peptides[rows], proteins[rows], table["protein_sites"][rows], strict=True)
    )
    return found
