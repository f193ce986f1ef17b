"""A linear peptide in ProForma 2.0. What cannot be given a mass makes the whole peptide unreadable."""

import re
from functools import lru_cache

from tppquant.chemistry.compositions import RESIDUES, enrichment, formula
from tppquant.formats.searches.peptides import MAX_PEPTIDE_CHARACTERS, Peptide
from tppquant.formats.searches.vocabularies import named_shift_da

# Groups are atomic and not possessive, because Python before 3.11.5 matches possessive groups wrongly.
_TAG = r"\[(?>(?:[^\[\]]++|\[[^\[\]]*+\])*)\]"  # a formula has brackets of its own
_TAGS, _TAGS_OR_NONE = f"(?>(?:{_TAG})+)", f"(?>(?:{_TAG})*)"
_PEPTIDE = re.compile(
    rf"(?P<everywhere>(?>(?:<(?>(?:{_TAG}|[^<>\[\]])*)>)*))"
    rf"(?P<unplaced>(?>(?:\{{[^{{}}]*+\}}|(?>(?:{_TAG}(?:\^\d{{1,2}})?)+)\?)*))"
    rf"(?:(?P<first>{_TAGS})-)?"
    rf"(?P<residues>(?>(?:[A-Za-z]++{_TAGS_OR_NONE}|\(\??(?>(?:[A-Za-z]++{_TAGS_OR_NONE})+)\){_TAGS_OR_NONE})+))"
    rf"(?:-(?P<last>{_TAGS}))?"
)
_SIMPLE = re.compile(r"(?>(?:\[[^\[\]]++\]-)?)(?>(?:[A-Z]++(?>(?:\[[^\[\]]++\])?))+)")
_PIECES = re.compile(f"({_TAG})")
_UNPLACED = re.compile(rf"({_TAG}|\{{[^{{}}]*+\}})(?:\^(\d+))?")
_EVERYWHERE = re.compile(rf"<(?:({_TAG})@)?([^<>]*)>")
_CHARGE = re.compile(r"/([+-]?\d{1,3})(?:\[\+?\d*H\+\])?$")
_FLANKED = re.compile(r"[A-Z-]\.(.+)\.[A-Z-]")
_MASS = re.compile(r"[+-](?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_ATOM = r"\s*(?:\[(13C|2H|15N|18O)\s*(-?\d{0,4})\]|([CHNOSP])(?![a-z])(-?\d{0,4}))"
_SUGARS = {
    "hexnac": "C8 H13 N O5", "hex": "C6 H10 O5", "dhex": "C6 H10 O4", "fuc": "C6 H10 O4", "neuac": "C11 H17 N O8",
    "neugc": "C11 H17 N O9", "pen": "C5 H8 O4",
}  # fmt: skip
_SUGAR = rf"\s*({'|'.join(_SUGARS)})(\d{{0,3}})"
_LARGEST_DA = 1e5


def read_proforma(text: str) -> Peptide:
    try:
        if len(text) > MAX_PEPTIDE_CHARACTERS:
            raise ValueError(text)
        if _SIMPLE.fullmatch(text):
            return _read_simple(text)
        flanked = _FLANKED.fullmatch(text)
        return _read(flanked[1] if flanked else text)
    except ValueError:
        return Peptide.unread(text)


def split_charge(text: str) -> tuple[str, int]:
    """The peptide, and the charge after it or 0. An adduct other than protons stays, and so is not read."""
    found = _CHARGE.search(text[-20:]) if "/" in text else None
    return (text[: -len(found[0])], int(found[1])) if found else (text, 0)


def _read_simple(text: str) -> Peptide:
    """Nearly all are such, with a tag at most on the N-terminus and on each residue. This takes half the time."""
    sequence, *pieces = text.split("[")
    shifts_da = []
    for piece in pieces:
        tag, _, residues = piece.partition("]")
        if shift_da := _shift_da(f"[{tag}]"):
            shifts_da.append((len(sequence), shift_da))
        sequence += residues.lstrip("-")
    return Peptide(sequence, tuple(shifts_da))


def _read(text: str) -> Peptide:
    if not (parts := _PEPTIDE.fullmatch(text)):
        raise ValueError(text)
    everywhere, unplaced, first, residues, last = parts.groups()
    sequence, shifts_da, unplaced_da, in_range = "", [], 0.0, False
    for piece in _PIECES.split(residues):
        if piece[:1] == "[":
            if in_range:
                unplaced_da += _shift_da(piece)
            else:
                shifts_da.append((len(sequence), _shift_da(piece)))
        elif piece:
            sequence += piece if piece.isalpha() else re.sub("[()?]", "", piece)
            in_range = piece[-1] == ")"
    if not (sequence.isupper() or sequence.islower()):  # some programs mark a modified residue by its case
        raise ValueError(text)
    sequence = sequence.upper()
    for position, tags in ((0, first), (len(sequence) + 1, last)):
        shifts_da += [(position, _shift_da(tag)) for tag in _PIECES.findall(tags)] if tags else []
    if unplaced:
        unplaced_da += sum(_shift_da(tag) * int(times or 1) for tag, times in _UNPLACED.findall(unplaced))
    for tag, where in _EVERYWHERE.findall(everywhere) if everywhere else ():
        shifts_da += _fixed(sequence, _shift_da(tag), where) if tag else _enriched(sequence, where)
    return Peptide(sequence, tuple([each for each in shifts_da if each[1]]), unplaced_da)


def _fixed(sequence: str, shift_da: float, where: str) -> list[tuple[int, float]]:
    positions = []
    for site in where.upper().replace(" ", "").split(","):
        terminus, _, residue = site.partition(":")
        if terminus in ("N-TERM", "C-TERM"):
            position, end = (0, sequence[0]) if terminus[0] == "N" else (len(sequence) + 1, sequence[-1])
            positions += [position] * (residue in ("", end))
        elif site in RESIDUES:
            positions += [position for position, each in enumerate(sequence, 1) if each == site]
        else:
            raise ValueError(where)
    return [(position, shift_da) for position in positions]


def _enriched(sequence: str, atom: str) -> list[tuple[int, float]]:
    """In the residues only: cells make those, and a reagent is added later."""
    if atom.upper() not in ("13C", "15N"):
        raise ValueError(atom)
    step_da = enrichment(atom.upper()).mass_da
    counts = (RESIDUES[residue].count(atom[-1].upper()) if residue in RESIDUES else 0 for residue in sequence)
    return [(position, round(count * step_da, 6)) for position, count in enumerate(counts, 1)]


@lru_cache(maxsize=4096)
def _shift_da(tag: str) -> float:
    """Of one tag with its brackets. It may describe one modification in several ways."""
    ways = [way.strip() for way in tag[1:-1].split("|") if not way.strip().casefold().startswith("info:")]
    if any(re.search("(?i)#(?:XL|BRANCH)", way) for way in ways):
        raise ValueError(tag)
    if not ways or ways[0][:1] == "#":  # a remark, or another place where a modification might be
        return 0.0
    for way in ways:
        if (shift_da := _way_da(way.partition("#")[0])) is not None and abs(shift_da) < _LARGEST_DA:
            return shift_da
    raise ValueError(tag)


def _way_da(text: str) -> float | None:
    prefix, _, rest = text.partition(":")
    match prefix.casefold():
        case "u" | "m" | "obs":
            text = rest
        case "formula" if re.fullmatch(f"(?>(?:{_ATOM})+)", rest):
            return round(formula(" ".join(map("".join, re.findall(_ATOM, rest)))).mass_da, 6)
        case "glycan" if re.fullmatch(f"(?>(?:{_SUGAR})+)", rest.casefold()):
            sugars = re.findall(_SUGAR, rest.casefold())
            return round(sum(formula(_SUGARS[name]).mass_da * int(times or 1) for name, times in sugars), 6)
    return float(text.replace(",", ".")) if _MASS.fullmatch(text) else named_shift_da(text)
