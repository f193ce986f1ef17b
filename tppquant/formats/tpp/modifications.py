"""A search's declared modifications, brought to one form whichever engine wrote them."""

from collections.abc import Iterator
from math import isfinite

from tppquant.identifications.table import DeclaredModification, SiteMasses

# Whole daltons are enough to tell what an engine's `mass` includes, in average masses too.
_NOMINAL_DA = dict(
    zip(
        "ncGASPVTCLINDQKEMHFRYW",
        (1, 17, 57, 71, 87, 97, 99, 101, 103, 113, 113, 114, 115, 128, 128, 129, 131, 137, 147, 156, 163, 186),
        strict=True,
    )
)


def declared_modifications(
    declarations: list[dict[str, str]], hits: list[tuple[str, SiteMasses]]
) -> tuple[DeclaredModification, ...]:
    """`massdiff` is believed. `mass` is often wrong, and only shows whether a variable shift replaces a static one."""
    masses = {found: _number(tag.get("mass", "")) for tag in declarations for found in _as_written(tag)}
    static = dict.fromkeys(_NOMINAL_DA, 0.0)
    for found in masses:
        if not found.variable and found.site in static:
            static[found.site] += found.shift_da
    result = []
    for found, mass_da in masses.items():
        under = static.get(found.site, 0.0) if found.variable else 0.0
        # Engines that stack the two also write such a mass, so it takes a hit to prove it.
        replaces = (
            abs(under) > 0.5
            and abs(mass_da - found.shift_da - _NOMINAL_DA[found.site]) < 0.5
            and _carried(found.site, mass_da, hits)
        )
        result.append(found._replace(shift_da=found.shift_da - under) if replaces else found)
    return tuple(found for found in result if abs(found.shift_da) > 1e-6)


def _as_written(tag: dict[str, str]) -> Iterator[DeclaredModification]:
    shift_da = _number(tag.get("massdiff", ""))
    variable = tag.get("variable", "").strip().upper() in ("Y", "1", "TRUE")
    protein_terminus = tag.get("protein_terminus", "").strip() in ("Y", "y", "n", "c", "nc", "C")  # "N" is "no"
    if "aminoacid" in tag:
        sites = tag["aminoacid"].upper()
        variable |= protein_terminus or bool(tag.get("peptide_terminus"))  # it is not on every such residue
    else:
        sites = tag.get("terminus", "").lower()
    if isfinite(shift_da):
        yield from (
            DeclaredModification(site, shift_da, variable, protein_terminus) for site in sites if site.isalpha()
        )


def _carried(site: str, mass_da: float, hits: list[tuple[str, SiteMasses]]) -> bool:
    return any(
        abs(mass - mass_da) < 0.02 and f"n{sequence}c"[position] == site
        for sequence, masses in hits
        for position, mass in masses
    )


def _number(text: str) -> float:
    try:
        return float(text.replace("+-", "-"))  # as old SEQUEST converters write negative shifts
    except ValueError:
        return float("nan")
