"""The genes and descriptions in a table of PSMs, where one cell may speak of several proteins."""

from collections import defaultdict
from collections.abc import Iterable

from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.headers import Naming

Proteins = tuple[str, ...]


def catalogue_of(rows: Iterable[tuple[Proteins, str, str]]) -> Catalogue:
    """From each PSM's proteins, genes and descriptions. Those of several proteins are separated by semicolons."""
    distinct = [row for row in dict.fromkeys(rows) if row[1] or row[2]]
    genes = _by_protein((proteins, text) for proteins, text, _ in distinct)
    descriptions = _by_protein((proteins, text) for proteins, _, text in distinct)
    return Catalogue(descriptions, {name: Naming(gene) for name, gene in genes.items()})


def _by_protein(cells: Iterable[tuple[Proteins, str]]) -> dict[str, str]:
    """A cell of one protein is believed, and then one with an entry for each of its proteins.

    MaxQuant lists each text once, and not by protein. There a protein gets those that all its rows have in common.
    """
    alone: dict[str, str] = {}
    in_order: dict[str, str] = {}
    listed: dict[str, list[list[str]]] = defaultdict(list)
    for proteins, text in cells:
        parts = [part.strip() for part in text.split(";")]
        for at, name in enumerate(proteins if text else ()):
            if len(proteins) == 1:
                alone.setdefault(name, text)
            elif len(parts) == len(proteins):
                in_order.setdefault(name, parts[at])
            else:
                listed[name].append(parts)
    common = {
        name: [part for part in lists[0] if all(part in each for each in lists)] for name, lists in listed.items()
    }
    return {name: ";".join(parts) for name, parts in common.items()} | in_order | alone
