"""Label chemistries and isotope envelopes for the yardstick's simulated runs."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

PROTON = 1.00727646688
Formula = dict[str, int]

# element -> (extra neutrons, exact mass, natural abundance) of each isotope
ISOTOPES = {
    "C": [(0, 12.0, 0.9893), (1, 13.00335484, 0.0107)],
    "H": [(0, 1.00782503, 0.999885), (1, 2.01410178, 0.000115)],
    "N": [(0, 14.00307401, 0.99636), (1, 15.00010890, 0.00364)],
    "O": [(0, 15.99491462, 0.99757), (1, 16.99913170, 0.00038), (2, 17.99916100, 0.00205)],
    "P": [(0, 30.97376163, 1.0)],
    "S": [(0, 31.97207100, 0.9499), (1, 32.97145876, 0.0075), (2, 33.96786690, 0.0426)],
}
# enriched atom -> (its element, the row of its heavy isotope)
ENRICHED = {"13C": ("C", 1), "2H": ("H", 1), "15N": ("N", 1), "18O": ("O", 2)}

# residue -> (C, H, N, O, S, frequency in proteins, %)
_RESIDUES = {
    "A": (3, 5, 1, 1, 0, 8.3), "R": (6, 12, 4, 1, 0, 5.5), "N": (4, 6, 2, 2, 0, 4.1),
    "D": (4, 5, 1, 3, 0, 5.5), "C": (3, 5, 1, 1, 1, 1.9), "Q": (5, 8, 2, 2, 0, 3.9),
    "E": (5, 7, 1, 3, 0, 6.7), "G": (2, 3, 1, 1, 0, 7.1), "H": (6, 7, 3, 1, 0, 2.3),
    "I": (6, 11, 1, 1, 0, 5.9), "L": (6, 11, 1, 1, 0, 9.7), "K": (6, 12, 2, 1, 0, 5.8),
    "M": (5, 9, 1, 1, 1, 2.4), "F": (9, 9, 1, 1, 0, 3.9), "P": (5, 7, 1, 1, 0, 4.7),
    "S": (3, 5, 1, 2, 0, 6.6), "T": (4, 7, 1, 2, 0, 5.4), "W": (11, 10, 2, 1, 0, 1.1),
    "Y": (9, 9, 1, 2, 0, 2.9), "V": (5, 9, 1, 1, 0, 6.9),
}  # fmt: skip
FREQUENCY = {residue: row[5] for residue, row in _RESIDUES.items()}
# A site is a residue, or "n" / "c" for a peptide's terminus.
SITES: dict[str, Formula] = {r: dict(zip("CHNOS", row[:5], strict=True)) for r, row in _RESIDUES.items()}
SITES |= {"n": {"H": 1}, "c": {"O": 1, "H": 1}}


def swap(**atoms: int) -> Formula:
    """Replace natural atoms by enriched ones: swap(C=6, N=2) is heavy lysine's label."""
    names = {element: name for name, (element, _) in ENRICHED.items()}
    return {names[e]: n for e, n in atoms.items()} | {e: -n for e, n in atoms.items()}


@dataclass(frozen=True)
class Label:
    """What every channel carries at each site, and what the heavy and the medium one carry on top."""

    common: dict[str, Formula]
    heavy: dict[str, Formula]  # empty for a label-free run
    xpress_flags: str
    purity: float = 0.995
    seconds_earlier_per_deuterium: float = 0.0
    searched_separately: bool = field(default=False, kw_only=True)
    medium: dict[str, Formula] = field(default_factory=dict, kw_only=True)
    between: dict[str, dict[str, Formula]] = field(default_factory=dict, kw_only=True)  # a multiplex's, by name
    names: tuple[str, ...] = field(default=(), kw_only=True)  # what a user calls a multiplex's channels

    @property
    def channels(self) -> dict[str, dict[str, Formula]]:
        """Each channel's own atoms at each site, from light to heavy."""
        labelled = {"medium": self.medium, **self.between, "heavy": self.heavy}
        return {"light": {}} | {name: sites for name, sites in labelled.items() if sites}


_CAM = {"C": {"C": 2, "H": 3, "N": 1, "O": 1}}
_MTRAQ = {site: {"C": 7, "H": 12, "N": 2, "O": 1} for site in "nK"} | {"C": {"C": 1, "H": 2, "S": 1}}
_DIMETHYL = _CAM | {site: {"C": 2, "H": 4} for site in "nK"}
_ACETYL = _CAM | {site: {"C": 2, "H": 2, "O": 1} for site in "nK"}
_SILAC = {"K": swap(C=6, N=2), "R": swap(C=6, N=4)}


def _amines(**atoms: int) -> dict[str, Formula]:
    return {site: swap(**atoms) for site in "nK"}


def _multiplex(common: dict[str, Formula], prefix: str, forms: dict[int, dict[str, Formula]], lead: float) -> Label:
    """`forms` are by their shift in whole daltons."""
    *between, (_, heavy) = ((f"{prefix}{shift}", sites) for shift, sites in forms.items())
    names = tuple(f"{prefix}{shift}" for shift in (0, *forms))
    return Label(common, heavy, "", 0.99, lead, between=dict(between), names=names)


_FIVE_DIMETHYLS = {2: _amines(H=2), 4: _amines(H=4), 6: _amines(H=6), 8: _amines(C=2, H=6)}
_FOUR_LYSINES = {4: {"K": swap(H=4)}, 6: {"K": swap(C=6)}, 8: {"K": swap(C=6, N=2)}}
_LARGE_TAG = _CAM | {site: {"C": 22, "H": 20, "N": 2, "O": 3} for site in "nK"}  # made up, with room for 20 13C

LABELS = {
    "none": Label(_CAM, {}, ""),
    "mtraq": Label(_MTRAQ, _amines(C=3, N=1), "-nn,4.0071 -nK,4.0071"),
    "silac": Label(_CAM, _SILAC, "-nK,8.0142 -nR,10.00827"),
    "dimethyl": Label(_DIMETHYL, _amines(H=4), "-nn,4.0251 -nK,4.0251 -b", 0.99, 0.45),
    "acetyl": Label(_ACETYL, _amines(H=3), "-nn,3.01883 -nK,3.01883 -b", 0.99, 0.6),
    "acrylamide": Label({"C": {"C": 3, "H": 5, "N": 1, "O": 1}}, {"C": swap(H=3)}, "-nC,3.01883 -b", 0.99, 0.3),
    "o18": Label(_CAM, {"c": swap(O=2)}, "-nc,4.00849"),
    "n15": Label(_CAM, {r: swap(N=SITES[r]["N"]) for r in FREQUENCY}, "-M", 0.975, searched_separately=True),
    # The product has no name for these three.
    "succinyl": Label(_CAM | {site: {"C": 4, "H": 4, "O": 3} for site in "nK"}, _amines(H=4), "", 0.995, 0.3),
    "lysine-and-tyrosine": Label(_CAM, {"K": swap(C=6), "Y": swap(C=9)}, ""),
    "isodtb": Label({"C": {"C": 26, "H": 43, "N": 9, "O": 5}}, {"C": swap(C=4, N=2)}, ""),
    "silac-triplex": Label(
        _CAM, _SILAC, "-nK,8.0142 -nR,10.00827", 0.995, 0.15, medium={"K": swap(H=4), "R": swap(C=6)}
    ),
    "dimethyl-triplex": Label(
        _DIMETHYL, _amines(C=2, H=6), "-nn,8.04437 -nK,8.04437 -b", 0.99, 0.45, medium=_amines(H=4)
    ),
    "mtraq-triplex": Label(_MTRAQ, _amines(C=6, N=2), "-nn,8.0142 -nK,8.0142", medium=_amines(C=3, N=1)),
    "dimethyl-5plex": _multiplex(_DIMETHYL, "dimethyl", _FIVE_DIMETHYLS, 0.45),
    "lysine-4plex": _multiplex(_CAM, "k", _FOUR_LYSINES, 0.15),
    "tag-5plex": _multiplex(_LARGE_TAG, "plus", {shift: _amines(C=shift) for shift in range(4, 17, 4)}, 0.0),
    "tag-10plex": _multiplex(_LARGE_TAG, "plus", {shift: _amines(C=shift) for shift in range(2, 19, 2)}, 0.0),
}


def monoisotopic_mass(formula: Formula) -> float:
    def atom(name: str) -> float:
        element, row = ENRICHED.get(name, (name, 0))
        return ISOTOPES[element][row][1]

    return sum(atom(name) * count for name, count in formula.items())


def site_formula(site: str, label: Label, channel: str) -> Formula:
    total = Counter(SITES[site])
    total.update(label.common.get(site, {}))
    total.update(label.channels[channel].get(site, {}))
    return dict(total)


def peptide_formulas(sequences: list[str], label: Label, channel: str) -> list[Formula]:
    sites = {site: site_formula(site, label, channel) for site in SITES}
    return [add((sites[site], repeats) for site, repeats in Counter(f"n{s}c").items()) for s in sequences]


def add(parts: Iterable[tuple[Formula, int]]) -> Formula:
    """The sum of formulas, each taken so many times."""
    total: Formula = {}
    for formula, repeats in parts:
        for atom, count in formula.items():
            total[atom] = total.get(atom, 0) + count * repeats
    return total


def converted_proline(label: Label, channel: str) -> Formula:
    """What a proline gains when it is made from this channel's arginine: five of its carbons and one nitrogen."""
    arginine = {} if label.searched_separately else label.channels[channel].get("R", {})
    return swap(**{element: n for element, atom, n in (("C", "13C", 5), ("N", "15N", 1)) if atom in arginine})


def envelopes(formulas: list[Formula], purity: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Each formula's abundance and mean mass at 0..bins-1 extra neutrons.

    Multiplies the atoms' generating functions on the unit circle; the product rule carries the mass along.
    """
    circle = np.exp(-2j * np.pi * np.arange(bins // 2 + 1) / bins)
    abundance = np.ones((len(formulas), circle.size), complex)
    moment = np.zeros_like(abundance)
    for atom in sorted({atom for formula in formulas for atom in formula}):
        isotopes: list
        if atom in ENRICHED:
            element, row = ENRICHED[atom]
            light, heavy = ISOTOPES[element][0], ISOTOPES[element][row]
            isotopes = [(*light[:2], 1 - purity[:, None]), (*heavy[:2], purity[:, None])]
        else:
            isotopes = ISOTOPES[atom]
        count = np.array([formula.get(atom, 0) for formula in formulas])[:, None]
        one = sum(p * circle**k for k, _, p in isotopes)
        one_moment = sum(p * mass * circle**k for k, mass, p in isotopes)
        power = one**count
        moment = moment * power + abundance * count * one_moment * one ** np.maximum(count - 1, 0)
        abundance = abundance * power
    shares = np.fft.irfft(abundance, bins)
    return shares, np.fft.irfft(moment, bins) / np.maximum(shares, 1e-12)
