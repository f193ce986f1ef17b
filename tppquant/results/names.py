"""Genes and descriptions for the tables of any result, and the species and the database that they are from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from tppquant.identifications.catalogue import Catalogue, SearchedDatabase, look_up
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.identifications.headers import Naming, stated_genes
from tppquant.identifications.proteins import is_contaminant
from tppquant.table import Table, text_column

# The fields of a result whose `protein` leads a group, and those in which it is the one that a position counts in.
_OF_GROUPS = ("proteins", "protein_matrix", "amounts")
_OF_SITES = ("sites", "site_matrix", "site_changes")


class Species(NamedTuple):
    name: str  # as the database has it; empty if it gives only the number
    taxid: int  # NCBI's, or 0
    proteins: int  # of the result's, without contaminants and decoys


@dataclass(frozen=True, kw_only=True)
class NamedResult:
    """What the inputs say about the proteins of a result."""

    species: tuple[Species, ...] = ()  # the most frequent first
    databases: tuple[SearchedDatabase, ...] = ()  # as the searches name them, or else the FASTA file
    namings: dict[str, Naming] = field(default_factory=dict, repr=False)  # by the `protein` of the proteins table


Result = TypeVar("Result", bound=NamedResult)


def with_names(
    result: Result, searched: Sequence[Catalogue], fasta: Catalogue | None = None, marks: DecoyMarks = NO_MARKS
) -> Result:
    """With `gene` and `description` in each table of proteins or sites. The FASTA file is believed first."""
    tables = {name: table for name in (*_OF_GROUPS, *_OF_SITES) if (table := getattr(result, name, None)) is not None}
    groups = _groups(tables["proteins"])
    names = {name for group in groups.values() for name in group}
    names.update(name for table in _OF_SITES if table in tables for name in tables[table]["protein"])
    own = look_up(names, [fasta, *searched] if fasta else searched, marks)
    of_groups = {leader: _of_group([own[name] for name in group]) for leader, group in groups.items()}
    named: dict[str, Any] = {
        name: _named(table, of_groups if name in _OF_GROUPS else own) for name, table in tables.items()
    }
    sample = (of_groups[leader] for leader, group in groups.items() if not any(map(is_contaminant, group)))
    databases = next(filter(None, (each.databases for each in (*searched, fasta) if each)), [])
    return replace(result, **named, species=_species(sample), databases=tuple(databases), namings=of_groups)


def _groups(proteins: Table) -> dict[str, tuple[str, ...]]:
    """The members of each by its leader, which is the first. Decoys are left out."""
    decoy = proteins.get("decoy", [False] * len(proteins["protein"]))
    rows = zip(proteins["protein"], proteins["indistinguishable"], decoy, strict=True)
    return {leader: (leader, *filter(None, others.split(";"))) for leader, others, is_decoy in rows if not is_decoy}


def _of_group(members: list[Naming]) -> Naming:
    """The genes of all, since the peptides cannot tell which was seen; the rest of the first that has it."""
    description = next((each.description for each in members if each.description), "")
    organism = next((each for each in members if each.species or each.taxid), Naming())
    return organism._replace(gene=stated_genes(";".join(each.gene for each in members)), description=description)


def _named(table: Table, namings: dict[str, Naming]) -> Table:
    """A description that the table has already keeps its text and its place."""
    count, nobody = len(table["protein"]), Naming()
    decoy, held = table.get("decoy", [False] * count), table.get("description", [""] * count)
    rows = [nobody if flag else namings.get(name, nobody) for name, flag in zip(table["protein"], decoy, strict=True)]
    return table | {
        "gene": text_column(row.gene for row in rows),
        "description": text_column(text or row.description for text, row in zip(held, rows, strict=True)),
    }


def _species(namings: Iterable[Naming]) -> tuple[Species, ...]:
    """Older headers give a name without its number, which others of the same name may have."""
    organisms = [(each.species, each.taxid) for each in namings if each.species or each.taxid]
    taxid_of = {name: taxid for name, taxid in organisms if name and taxid}
    counts = Counter((name, taxid or taxid_of.get(name, 0)) for name, taxid in organisms)
    found = (Species(name, taxid, count) for (name, taxid), count in counts.items())
    return tuple(sorted(found, key=lambda each: (-each.proteins, each)))
