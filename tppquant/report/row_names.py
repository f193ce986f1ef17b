"""What a user may call a protein or a site."""

import re

from tppquant.table import Table


def as_called(name: object) -> str:
    """In the form of `names_of`. The report writes a combination with spaces, as in T202 + Y204."""
    return re.sub(r" ?\+ ?", "+", " ".join(str(name).split())).casefold()


def names_of(table: Table, row: int) -> set[str]:
    """A gene, a protein, or a part such as its accession. A site answers to these too."""
    return set(map(as_called, _protein_names(table, row))) | (site_names(table, row) if "position" in table else set())


def site_names(sites: Table, row: int) -> set[str]:
    """Such as "akt1 s473"."""
    residues = site_text(sites, row)
    return {as_called(name + mark + residues) for name in _protein_names(sites, row) for mark in " _-"}


def sites_called(sites: Table | None, name: str) -> list[int]:
    """The rows. Two modifications of one residue have the same name."""
    if sites is None:
        return []
    wanted = as_called(name)
    alike = (row for row in range(len(sites["protein"])) if wanted.endswith(site_text(sites, row).casefold()))
    return [row for row in alike if wanted in site_names(sites, row)]


def site_text(sites: Table, row: int) -> str:
    """Such as S473, or T202+Y204."""
    places = zip(sites["residue"][row].split(";"), str(sites["position"][row]).split(";"), strict=True)
    return "+".join(residue + position for residue, position in places)


def _protein_names(table: Table, row: int) -> set[str]:
    listed = ";".join(table[column][row] for column in ("gene", "protein", "indistinguishable") if column in table)
    return {table["protein"][row], *listed.split(";"), *re.split("[;|]", listed)} - {"", "sp", "tr"}
