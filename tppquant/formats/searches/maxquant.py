"""MaxQuant's msms.txt. Its sequences show neither fixed modifications nor labels, but its masses include both."""

import re
from dataclasses import replace
from functools import cache, lru_cache, partial
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES, PROTON_DA
from tppquant.errors import TppquantError
from tppquant.formats.mobility import stated_mobility
from tppquant.formats.searches.columns import for_each_distinct, localisations, spectrum_names
from tppquant.formats.searches.maxquant_mobility import evidence_beside, evidence_mobility
from tppquant.formats.searches.maxquant_tables import other_table
from tppquant.formats.searches.named_columns import catalogue_of
from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS, Peptide, identifications
from tppquant.formats.searches.vocabularies import named_shift_da
from tppquant.formats.tables.reader import Column, Columns, read_columns
from tppquant.identifications.table import Identifications
from tppquant.labels.hidden_shifts import AGREEMENT_DA, SITES, hidden_shifts, site_counts, terminus_of

_USUAL_HEADINGS = {"raw file", "modified sequence"}
_OWN_HEADINGS = {"mass", "labeling state", "reverse", "scan event number", "mass analyzer", "evidence id"}
_COLUMNS = {
    "file": Column("Raw file", required=True),
    "scan": Column("Scan number", "whole", required=True),
    "peptide": Column("Modified sequence", required=True),
    "modifications": Column("Modifications"),
    "proteins": Column("Proteins"),
    "genes": Column("Gene Names", may_repeat=True),
    "descriptions": Column("Protein Names", may_repeat=True),
    "charge": Column("Charge", "whole", required=True),
    "mz": Column("m/z", "number"),
    "mass_da": Column("Mass", "number"),
    "error_ppm": Column("Mass error [ppm]", "score"),
    "picked_error_ppm": Column("Simple mass error [ppm]", "score"),
    "minutes": Column("Retention time", "number"),
    "error_probability": Column("PEP", "score"),
    "score": Column("Score", "score"),
    "channel": Column("Labeling state", "whole"),
    "decoy": Column("Reverse|Decoy", "flag"),
    "mobility": Column("1/K0", "score", may_repeat=True),
}
_EVIDENCE = {"evidence": Column("Evidence ID", "whole")}

# Atomic groups, because possessive ones match wrongly before Python 3.11.5.
_NAME = r"\((?>(?:[^()]++|\((?>(?:[^()]++|\([^()]*+\))*)\))*)\)"
_SEQUENCE = re.compile(rf"_?((?>(?:{_NAME})*)(?>(?:p?[A-Z]|{_NAME})+))(?:_((?>(?:{_NAME})*))_?)?")
_PIECES = re.compile(f"({_NAME})")
_SITES_OF_NAME = re.compile(r"\s*\(([A-Z]+|[^()]*-term[^()]*)\)$")
_UNIMOD_NAMES = {"deamidation": "Deamidated", "glygly": "GG", "amidation": "Amidated", "hydroxyproline": "Oxidation"}
_SHORT_NAMES = {"ox": "Oxidation", "ph": "Phospho", "ac": "Acetyl", "de": "Deamidation"}
_FEWEST_TO_WEIGH = 3  # peptides that must agree on the mass of a modification of the user's own

Named = tuple[tuple[int, str], ...]  # (position, name)


def is_header(header: list[str]) -> bool:
    """Of any of MaxQuant's tables, so that the reader can say which one it needs."""
    like_msms = not _USUAL_HEADINGS.isdisjoint(header) and not _OWN_HEADINGS.isdisjoint(header)
    return like_msms or bool(other_table(header))


def _is_msms_header(path: Path, header: list[str]) -> bool:
    if name := other_table(header):
        raise TppquantError(f"{path}: this is MaxQuant's {name}. Give its msms.txt, which is in the same folder.")
    return is_header(header)


def read_maxquant(path: Path) -> Identifications:
    evidence = evidence_beside(path)
    wanted = _COLUMNS | _EVIDENCE if evidence else _COLUMNS
    table = read_columns(path, partial(_is_msms_header, path), wanted, "(?i).+ Probabilities", by_program=True)
    mobility, notes = table["mobility"], list[str]()
    if evidence and "evidence" in table.headings and not (mobility > 0).any():
        mobility, notes = evidence_mobility(evidence, table)
    calculated_da = _calculated_da(table)
    scan, by_error = table["scan"].astype(np.int64), "error_probability" in table.headings
    # The spectra are two folders above where MaxQuant puts its tables.
    folder = "../../" if path.absolute().parts[-3:-1] == ("combined", "txt") else ""
    peptides, channels = _read_peptides(table, calculated_da)
    psms = identifications(
        path,
        folder + table["file"],
        peptides,
        table.notes + notes,
        spectrum=spectrum_names(table["file"], scan, table["charge"], table["peptide"]),
        scan=scan,
        retention_seconds=table["minutes"] * 60,
        ion_mobility=stated_mobility(mobility),
        charge=table["charge"],
        precursor_mass_da=_precursor_da(table, calculated_da),
        calculated_mass_da=calculated_da,
        proteins=for_each_distinct(lambda text: tuple(text.split(";")), table["proteins"]),
        decoy=table["decoy"],
        probability=1 - table["error_probability"].clip(0, 1),
        score=-table["error_probability"] if by_error else table["score"],  # as MaxQuant itself ranks them
        score_name=["PEP" if by_error else "score"] * len(scan),
        localisation=localisations(table.further, lambda name: _shift_of_name(name.rpartition(" ")[0]), len(scan)),
    )
    catalogue = catalogue_of(zip(psms.proteins, table["genes"], table["descriptions"], strict=True))
    return replace(psms, channel_shifts_da=tuple(channels), catalogue=catalogue)


def _calculated_da(table: Columns) -> np.ndarray:
    """Despite their descriptions, both columns are calculated. Where they differ, m/z is the ion that was picked."""
    by_mz = (table["mz"] - PROTON_DA) * table["charge"]
    mass_da = np.where((np.abs(by_mz - table["mass_da"]) > 0.5) | np.isnan(table["mass_da"]), by_mz, table["mass_da"])
    if not table.headings.keys() & {"mz", "mass_da"}:
        raise table.missing("Mass")
    if (lacking := ~(mass_da > 0)).any():
        raise table.error(int(lacking.argmax()), "`Mass` has no value")
    return mass_da


def _precursor_da(table: Columns, calculated_da: np.ndarray) -> np.ndarray:
    """By the smaller of two errors: one can leave out a label, and the other is not that of a second peptide."""
    own, picked = (np.where(np.abs(ppm) < 1e6, ppm, nan) for ppm in (table["error_ppm"], table["picked_error_ppm"]))
    error_ppm = np.where(np.isnan(own) | (np.abs(picked) < np.abs(own) - 50), picked, own)
    return calculated_da + error_ppm * 1e-6 * (calculated_da + PROTON_DA * table["charge"])


class _Written(NamedTuple):
    sequence: str  # "" if the text cannot be taken apart
    modifications: Named


def _read_peptides(table: Columns, mass_da: np.ndarray) -> tuple[np.ndarray, list[dict[str, float]]]:
    """A `Peptide` for each row, completed with what only its mass shows; and the shifts of each labelling state."""
    distinct: dict[tuple[str, str, float, float], int] = {}
    state = np.nan_to_num(table["channel"], nan=-1)
    keys = zip(table["peptide"], table["modifications"], mass_da.round(3).tolist(), state.tolist(), strict=True)
    row = np.fromiter((distinct.setdefault(key, len(distinct)) for key in keys), np.intp, len(mass_da))
    first = np.unique(row, return_index=True)[1]
    written = [_written(text, names) for text, names, *_ in distinct]
    counts = site_counts([each.sequence for each in written])
    bare_da = counts @ np.array([BARE_SITES[site].mass_da for site in SITES]) + BARE_SITES["c"].mass_da
    whole = counts.sum(axis=1) - 1 == [len(each.sequence) or -1 for each in written]
    excess_da = np.where(whole, mass_da[first] - bare_da, nan)

    shift_of = {name: _shift_of_name(name) for name in {name for each in written for _, name in each.modifications}}
    channel = state[first]
    sets, channel_of_set = hidden_shifts(counts, excess_da - _named_da(written, shift_of), channel)
    shift_of |= _weighed(written, shift_of, excess_da[:, None] - counts @ sets.T)
    excess_da -= _named_da(written, shift_of)

    # A variable modification comes on top of a label in the residue, and in place of a reagent.
    free = counts.copy()
    for index, each in enumerate(written):
        for position in dict(each.modifications) if each.modifications and whole[index] else ():
            if position <= len(each.sequence):
                free[index, SITES.index(each.sequence[position - 1] if position else "n")] -= 1
    off_da = np.nan_to_num(np.abs(np.hstack([counts @ sets.T, free @ sets.T]) - excess_da[:, None]))
    # Of the sets that fit, one of the row's own state. If none fits, its mass will be found not to match.
    fits = off_da <= AGREEMENT_DA
    choice = (2 * fits + (np.tile(channel_of_set, 2) == channel[:, None])).argmax(axis=1)
    hidden = [_Hidden(shifts_da) for shifts_da in sets]
    peptides = (
        _completed(text, each, shift_of, hidden[chosen % len(sets)], replacing=chosen >= len(sets))
        for (text, *_), each, chosen in zip(distinct, written, choice.tolist(), strict=True)
    )
    explained = fits[:, : len(sets)] & np.isfinite(excess_da)[:, None]
    channels = _state_shifts(sets, channel_of_set, counts, explained & (channel_of_set == channel[:, None]))
    return np.fromiter(peptides, object, len(written))[row], channels


def _state_shifts(
    sets: np.ndarray, channel_of_set: np.ndarray, counts: np.ndarray, explained: np.ndarray
) -> list[dict[str, float]]:
    """From state 0 up, the shifts of each one's main set, on the sites that its `explained` peptides have."""
    shifts_da: list[dict[str, float]] = []
    while len(own := np.flatnonzero(channel_of_set == len(shifts_da))):
        shown = counts[explained[:, own[0]]].any(axis=0)
        of_site = {site: da for site, da, seen in zip(SITES, sets[own[0]].tolist(), shown, strict=True) if seen}
        terminal_da = of_site.pop("n", 0.0)
        shifts_da.append(of_site | {"n": 0.0, "c": 0.0, terminus_of(terminal_da): terminal_da})
    return shifts_da if len(shifts_da) == channel_of_set.max() + 1 else []


def _written(text: str, listed: str) -> _Written:
    sequence = text.strip("_")
    if len(text) > MAX_PEPTIDE_CHARACTERS:
        return _Written("", ())
    if sequence.isalpha() and sequence.isupper():
        return _Written(sequence if listed in ("", "Unmodified") else "", ())
    if not (found := _SEQUENCE.fullmatch(text)):
        return _Written("", ())
    sequence, modifications = "", []
    for piece in _PIECES.split(found[1]):
        if piece[:1] == "(":
            modifications.append((len(sequence), _full_name(piece[1:-1], listed, sequence[-1:])))
            continue
        for number, part in enumerate(piece.split("p")):  # as in pS, for a phosphate
            modifications += [(len(sequence) + 1, "Phospho")] * (number > 0)
            sequence += part
    for name in _PIECES.findall(found[2] or ""):
        modifications.append((len(sequence) + 1, _full_name(name[1:-1], listed, "")))
    return _Written(sequence, tuple(modifications))


@lru_cache(maxsize=4096)
def _full_name(name: str, listed: str, residue: str) -> str:
    """Versions before 1.6.7 write the first two letters of one of the names in `Modifications`."""
    if len(name) != 2:
        return name
    names = [re.sub(r"^\d+ ", "", each.strip()) for each in listed.split(",")]
    fitting = [each for each in names if each.casefold().startswith(name)]
    if len(fitting) > 1:
        sites = {each: found[1] if (found := _SITES_OF_NAME.search(each)) else "-term" for each in fitting}
        fitting = [
            each
            for each in fitting
            if (residue in sites[each] if residue and sites[each].isalpha() else not residue and "-term" in sites[each])
        ]
    return fitting[0] if len(fitting) == 1 else name if listed else _SHORT_NAMES.get(name, name)


def _shift_of_name(name: str) -> float:
    """NaN for one that Unimod does not know."""
    stem = _SITES_OF_NAME.sub("", name)
    return named_shift_da(_UNIMOD_NAMES.get(stem.casefold(), stem)) or nan


def _named_da(written: list[_Written], shift_of: dict[str, float]) -> np.ndarray:
    total_da = cache(lambda modifications: sum(shift_of[name] for _, name in modifications))
    return np.array([total_da(each.modifications) for each in written], float)


def _weighed(written: list[_Written], shift_of: dict[str, float], excess_da: np.ndarray) -> dict[str, float]:
    """The masses of modifications that Unimod does not know, from peptides that have only one such.

    `excess_da` (peptides, sets) is what each set of hidden shifts leaves over.
    """
    seen: dict[str, list[np.ndarray]] = {name: [] for name, shift_da in shift_of.items() if isnan(shift_da)}
    for index, each in enumerate(written) if seen else ():
        unknown = [name for _, name in each.modifications if name in seen]
        if len(set(unknown)) == 1 and np.isfinite(excess_da[index, 0]):
            known_da = sum(shift_of[name] for _, name in each.modifications if name not in seen)
            seen[unknown[0]].append((excess_da[index] - known_da) / len(unknown))
    found = {}
    for name, rows in seen.items():
        if len(rows) >= _FEWEST_TO_WEIGH:
            options_da = np.array(rows[:: len(rows) // 100 + 1])
            off_da = np.abs(options_da.T.ravel()[:, None, None] - options_da)
            support = (off_da.min(axis=2) <= AGREEMENT_DA / 4).sum(axis=1)
            shift_da = float(np.median(options_da[off_da[support.argmax()] <= AGREEMENT_DA / 4]))
            if support.max() >= max(_FEWEST_TO_WEIGH, 0.9 * len(options_da)) and abs(shift_da) > 0.5:
                found[name] = round(shift_da, 4)
    return found


class _Hidden:
    """One set of hidden shifts."""

    def __init__(self, shifts_da: np.ndarray) -> None:
        self.of_site = {site: da for site, da in zip(SITES, shifts_da.tolist(), strict=True) if da}
        if terminal_da := self.of_site.pop("n", 0.0):
            self.of_site[terminus_of(terminal_da)] = terminal_da
        self.sites = re.compile("|".join(self.of_site) or "(?!)")

    def on(self, sequence: str) -> list[tuple[int, float]]:
        return [(site.start(), self.of_site[site[0]]) for site in self.sites.finditer(f"n{sequence}c")]


def _completed(text: str, written: _Written, shift_of: dict[str, float], hidden: _Hidden, replacing: bool) -> Peptide:
    named = [(position, shift_of[name]) for position, name in written.modifications]
    if not written.sequence or any(isnan(shift_da) for _, shift_da in named):
        return Peptide.unread(text, written.sequence)
    fixed = hidden.on(written.sequence)
    if replacing:
        fixed = [each for each in fixed if each[0] not in dict(named)]
    return Peptide(written.sequence, (*fixed, *named))
