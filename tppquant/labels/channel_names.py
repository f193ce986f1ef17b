"""What the channels of a label are called in tables, and what else a user may call them."""

import re
from collections.abc import Sequence

from tppquant.chemistry.compositions import Composition, formula
from tppquant.settings import CHANNELS, FEW_CHANNELS

# A site, its reagent, and what each channel adds to that: a `LabelSite`.
Site = tuple[str, Composition, tuple[Composition, ...]]

_REAGENTS = {formula("C2 H4"): "dimethyl", formula("C7 H12 N2 O"): "mtraq", formula("C6 H3 N O"): "icpl"}
_MOST_RESIDUES = 3  # in a name
_FIT_FOR_A_COLUMN = re.compile(r"[A-Za-z0-9][A-Za-z0-9.+-]{0,23}")


def table_names(sites: Sequence[Site], search_names: Sequence[str]) -> tuple[str, ...]:
    """Up to three are light, medium and heavy. More take the search's names where they can, and else the reagent's."""
    count = len(sites[0][2]) if sites else 1
    if count <= FEW_CHANNELS:
        return CHANNELS if count == FEW_CHANNELS else (CHANNELS[0], CHANNELS[-1])[:count]
    # Light and heavy are taken: they stand for the reference and the channel that is held against it.
    distinct = len({*map(plain_name, search_names)} - {*CHANNELS}) == count
    if distinct and all(map(_FIT_FOR_A_COLUMN.fullmatch, search_names)):
        return tuple(search_names)
    return reagent_names(sites) or tuple(f"channel{number + 1}" for number in range(count))


def reagent_names(sites: Sequence[Site]) -> tuple[str, ...]:
    """Such as dimethyl4, k8r10 or plus4. Empty if whole daltons do not tell the channels apart."""
    if not sites:
        return ()
    letters, reagents, shifts = zip(*sites, strict=True)
    daltons = [[round(shift.mass_da) for shift in channel] for channel in zip(*shifts, strict=True)]
    if len(sites) <= _MOST_RESIDUES and not any(reagents) and all(map(str.isupper, letters)):
        names = ["".join(f"{at.lower()}{da}" for at, da in zip(letters, own, strict=True)) for own in daltons]
    else:
        names = [f"{_REAGENTS.get(reagents[0], 'plus')}{max(own)}" for own in daltons]
    return tuple(names) if len(set(names)) == len(names) else ()


def other_names(sites: Sequence[Site]) -> list[tuple[str, ...]]:
    """Further sets of names for the channels: the reagent's, Lys4 for k4, and a reagent's shift as in 4 or d4."""
    names = reagent_names(sites)
    shifts = [match[1] for name in names if (match := re.fullmatch(r"[a-z]+(\d+)", name))]
    long = tuple(name.replace("r", "arg").replace("k", "lys") for name in names if not sites[0][1])
    return [names, long, *(tuple(prefix + da for da in shifts) for prefix in ("", "d"))]


def plain_name(name: str) -> str:
    """So that "Dimethyl +4" is dimethyl4."""
    return re.sub(r"[\s_+:-]", "", name.casefold())
