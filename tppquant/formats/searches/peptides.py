"""From the peptides that a reader has taken apart to `Identifications`, with the modifications that they show."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import repeat
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, RESIDUES, enrichment
from tppquant.formats.searches.columns import for_each_distinct
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.table import DeclaredModification, Identifications, Search, SiteMasses
from tppquant.wording import counted

MAX_PEPTIDE_CHARACTERS = 10_000
_MAX_DECLARED = 60  # an open search leaves thousands of masses, among which any difference can be found
_SAME_DA = 0.002
_UNIFORM_RESIDUES = 8  # more than any SILAC label has
_BARE_DA = {site: composition.mass_da for site, composition in BARE_SITES.items()}
_NO_RESIDUE = re.compile(r"\[[^\]]*\]|\([^)]*\)|[^A-Za-z]")


class Peptide(NamedTuple):
    sequence: str
    shifts_da: SiteMasses = ()  # what is added at each position, in any order; a position may recur
    unplaced_da: float = 0.0
    unreadable: str = ""  # the text, if it could not be read

    @property
    def mass_da(self) -> float:
        bare_da = sum(map(_BARE_DA.get, f"n{self.sequence}c", repeat(nan)))
        return bare_da + sum([shift_da for _, shift_da in self.shifts_da]) + self.unplaced_da

    @classmethod
    def unread(cls, text: str, sequence: str = "") -> "Peptide":
        text = text[:MAX_PEPTIDE_CHARACTERS]
        return cls(_NO_RESIDUE.sub("", sequence[:MAX_PEPTIDE_CHARACTERS] or text).upper(), unreadable=text or "?")


def identifications(
    path: Path,
    spectra: Sequence[str] | np.ndarray,
    peptides: Sequence[Peptide] | np.ndarray,
    notes: Iterable[str] = (),
    stated: Sequence[DeclaredModification] = (),
    **columns: Any,
) -> Identifications:
    """A row for each of `peptides`, found in the file of `spectra` that stands beside it.

    `stated` is what the format declares. `columns` are those of `Identifications`, with `proteins` among them.
    """
    distinct: dict[Peptide, int] = {}
    row = np.fromiter((distinct.setdefault(each, len(distinct)) for each in peptides), np.intp, len(peptides))
    sequence = np.fromiter((each.sequence for each in distinct), object)[row]
    unreadable = np.fromiter((each.unreadable for each in distinct), object)[row]
    site_masses, shown = _site_masses(distinct)
    declared = _declared(shown, [each.sequence for each in distinct if not each.unreadable], stated)
    calculated_da = np.array(columns.pop("calculated_mass_da", np.full(len(row), nan)))
    if (lacking := ~(calculated_da > 0)).any():  # only by it can the later steps know of a shift that has no place
        calculated_da[lacking] = np.array([each.mass_da for each in distinct])[row[lacking]]
    proteins = columns.pop("proteins").copy()
    for index in np.flatnonzero(~np.fromiter(map(any, proteins), bool, len(proteins))).tolist():
        proteins[index] = (sequence[index],)  # or all such peptides would be averaged as one protein
    by_name = for_each_distinct(lambda names: all(map(is_decoy, names)), proteins).astype(bool)
    files = {name: number for number, name in enumerate(sorted(set(spectra), key=_by_numbers))}
    psms = Identifications.of(
        path,
        (Search(name, name[name.rfind(".") :] if "." in name else "", declared) for name in files),
        search=list(map(files.__getitem__, spectra)),
        sequence=sequence,
        site_masses_da=site_masses[row],
        unreadable=unreadable,
        calculated_mass_da=calculated_da,
        proteins=proteins,
        decoy=columns.pop("decoy", False) | by_name,
        **columns,
    )
    if len(texts := unreadable[unreadable != ""]):
        left_out = f"{counted(len(texts), 'PSM')} with a modification that could not be read"
        notes = [*notes, f"{path.name}: left out {left_out}, such as {texts[0][:120]!r}."]
    return replace(psms, notes=tuple(notes))


def _by_numbers(name: str) -> list[str]:
    """Fraction 2 comes before fraction 10."""
    return [part.zfill(20) if part.isdigit() else part for part in [*re.split(r"(\d+)", name), name]]


def _site_masses(peptides: Iterable[Peptide]) -> tuple[np.ndarray, Counter[tuple[str, float]]]:
    """Each peptide's `SiteMasses`, and how often each site has each shift."""
    masses, shown = [], []
    for sequence, shifts_da, _, _ in peptides:
        sites, own = f"n{sequence}c", []
        for position, shift_da in _summed(shifts_da) if len(shifts_da) > 1 else shifts_da:
            shown.append((sites[position], shift_da))
            own.append((position, _BARE_DA.get(sites[position], 0.0) + shift_da))
        masses.append(tuple(own))
    return np.fromiter(masses, object, len(masses)), Counter(shown)


@lru_cache(maxsize=1 << 16)
def _summed(shifts_da: SiteMasses) -> SiteMasses:
    """One for each position, ascending."""
    totals: dict[int, float] = defaultdict(float)
    for position, shift_da in shifts_da:
        totals[position] += shift_da
    return tuple(sorted(totals.items()))


def _declared(
    shown: Counter[tuple[str, float]], sequences: list[str], stated: Sequence[DeclaredModification]
) -> tuple[DeclaredModification, ...]:
    """What a pepXML of these hits would declare. A shift is static if it is stated so, or every such site has it."""
    states: dict[tuple[str, float], int] = {}
    for (site, shift_da), count in sorted(shown.items(), key=lambda item: (-item[1], item[0]))[: 10 * _MAX_DECLARED]:
        same = (state for state in states if state[0] == site and abs(state[1] - shift_da) < 1e-4)
        state = next(same, (site, shift_da))
        states[state] = states.get(state, 0) + count
    statics = static_modifications(stated)
    if not stated:
        sites = "".join(sequences) + "nc" * len(sequences)
        everywhere = (state for state, count in states.items() if count == sites.count(state[0]))
        statics = [DeclaredModification(*state, variable=False) for state in everywhere]
    under: dict[str, float] = defaultdict(float)
    for each in statics:
        under[each.site] += each.shift_da
    variables = [
        DeclaredModification(site, round(shift_da - under[site], 6), variable=True)
        for site, shift_da in list(states)[:_MAX_DECLARED]
        if abs(shift_da - under[site]) > _SAME_DA
    ]
    # Engines differ in whether a variable shift includes the static one, so a hit that shows it comes first.
    unseen = [
        each
        for each in stated
        if each not in statics
        and not any(
            other.site == each.site and abs(other.shift_da + base_da - each.shift_da) < _SAME_DA
            for other in variables
            for base_da in (0.0, under[each.site])
        )
    ]
    return tuple(dict.fromkeys([*statics, *variables, *unseen, *_rest_of_uniform_label(list(states))]))


def static_modifications(stated: Iterable[DeclaredModification]) -> list[DeclaredModification]:
    return [each for each in stated if not each.variable and not each.protein_terminus]


def _rest_of_uniform_label(states: list[tuple[str, float]]) -> Iterator[DeclaredModification]:
    """A short list of 15N or 13C peptides lacks some residues, which are labelled all the same."""
    for atom in ("15N", "13C"):
        shifts_da = {site: each.count(atom[-1]) * enrichment(atom).mass_da for site, each in RESIDUES.items()}
        seen = {site for site, shift_da in states if abs(shift_da - shifts_da.get(site, nan)) < _SAME_DA}
        if len(seen) >= _UNIFORM_RESIDUES:
            rest = (site for site in shifts_da if site not in seen)
            yield from (DeclaredModification(site, round(shifts_da[site], 6), variable=True) for site in rest)
