"""Searches and PSMs built in memory. Masses come from pyteomics, not from the package."""

import math
from pathlib import Path

from pyteomics import mass

from tests.support.hits import Hit
from tppquant.identifications.table import DeclaredModification, Identifications, Search

BARE_DA = mass.std_aa_mass | {"n": mass.calculate_mass(formula="H"), "c": mass.calculate_mass(formula="OH")}


def searched(text="", average=False):
    """`text` is such as "nK=28.0313 nK+4.0251": "=" is static and "+" variable, and "K+-8" is negative."""
    declared = []
    for item in text.split():
        sites, shift = item.replace("=", "+", 1).split("+", 1)
        declared += [DeclaredModification(site, float(shift), "=" not in item) for site in sites]
    return Search("run", ".mzML", tuple(declared), average)


def table_of(psms, *searches):
    """From `Hit` tuples, whose `search` says which of `searches` is theirs."""
    columns = {name: [getattr(each, name) for each in psms] for name in Hit._fields}
    return Identifications.of(Path("a.pep.xml"), searches or [searched()], **columns)


def hits_of(psms):
    """The other way round."""
    return list(map(Hit._make, zip(*(getattr(psms, name).tolist() for name in Hit._fields), strict=True)))


def search(*texts):
    return table_of([], *map(searched, texts))


def psm(sequence, shifts_da=None, unlisted_da=0.0, **fields):
    """`shifts_da` maps a position (0 is the N-terminus) to all that was added there."""
    sites = f"n{sequence}c"
    shifts_da = shifts_da or {}
    total_da = sum(BARE_DA.get(site, 0.0) for site in sites) + sum(shifts_da.values()) + unlisted_da
    masses = tuple((at, round(BARE_DA[sites[at]] + shift, 6)) for at, shift in sorted(shifts_da.items()))
    hit = Hit(
        0,
        0,
        "run.1.1.2",
        "",
        1,
        60.0,
        2,
        sequence,
        masses,
        total_da,
        total_da,
        ("P",),
        False,
        0.99,
        math.nan,
        False,
        math.nan,
    )
    return hit._replace(**fields)
