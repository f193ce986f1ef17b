"""Recovers the fixed modifications and labels that a search leaves out of its sequences, from the peptides' masses.

A peptide's excess over its written form is the sum of its sites' shifts. One set of shifts holds for each channel, so
sets are found one after another: from the catalogue if it has one, and else by the consensus of many small fits.
"""

from functools import cache
from itertools import combinations

import numpy as np

from tppquant.chemistry.compositions import RESIDUES, enrichment
from tppquant.chemistry.modifications import COMMON
from tppquant.labels.catalogue import families

SITES = "".join(RESIDUES) + "n"  # the masses cannot tell one terminus from the other
AGREEMENT_DA = 0.02
_EXACT_DA = 0.002
_OXYGEN_DA = [enrichment(atoms).mass_da for atoms in ("18O", "18O2")]
_MOST_SETS, _SAMPLED, _TRIALS = 6, 400, 200
_SPARE_PEPTIDES = 3  # that a set must explain beyond its number of fitted shifts
_DISCOUNT = 0.85  # for each fitted shift, since one more can always explain a few peptides of another channel
_NEARLY_ALL = 0.95  # a set that explains this share has no other channel among its peptides

# Each is a choice of groups of sites, with one shift for a group.
_USUAL = [
    groups
    for count in range(1, 5)
    for groups in combinations(("C", "K", "R", "nK", "n"), count)
    if "nK" not in groups or not {"n", "K"} & set(groups)
]
_RARE = [(*groups, site) for groups in (("C",), ("C", "K"), ("C", "K", "R")) for site in RESIDUES if site not in "CKR"]


def site_counts(sequences: list[str]) -> np.ndarray:
    """(peptides, `SITES`)."""
    letters = np.frombuffer("".join(sequence + "n" for sequence in sequences).encode("ascii", "replace"), np.uint8)
    row = np.repeat(np.arange(len(sequences)), [len(sequence) + 1 for sequence in sequences])
    counts = [np.bincount(row[letters == ord(site)], minlength=len(sequences)) for site in SITES]
    return np.column_stack(counts).astype(np.int16)


def hidden_shifts(counts: np.ndarray, excess_da: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At least one set (sets, `SITES`), and the channel that each was found in. A channel's main set comes first.

    `channel` is what the search says of each peptide, or negative.
    """
    sets: list[np.ndarray] = []
    found_in: list[float] = []
    left = np.isfinite(excess_da)
    fewest = min(_SPARE_PEPTIDES, left.sum() // 20 + 1)
    for each in sorted(np.unique(channel), key=lambda each: each < 0)[:_MOST_SETS]:
        # Another channel's set may explain some of this one's peptides by chance, so they all count for its main set.
        open_rows = np.isfinite(excess_da) if each >= 0 else left
        for _ in range(_MOST_SETS):
            rows = _sample(counts, excess_da, np.flatnonzero(open_rows & (channel == each)))
            if len(rows) < fewest or (found := _best_set(counts[rows], excess_da[rows], fewest)) is None:
                break
            sets.append(found)
            found_in.append(each)
            open_rows = left = left & ~(np.abs(counts @ found - excess_da) <= AGREEMENT_DA)
    return np.array(sets or [np.zeros(len(SITES))]), np.array(found_in or [-1])


def terminus_of(shift_da: float) -> str:
    return "c" if any(abs(shift_da - da) < _EXACT_DA for da in _OXYGEN_DA) else "n"


def _sample(counts: np.ndarray, excess_da: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Distinct peptides, in an order of their own."""
    key = excess_da[rows].round(2) + counts[rows] @ np.sqrt(np.arange(2, len(SITES) + 2))
    rows = rows[np.unique(key, return_index=True)[1]]
    return rows[:: len(rows) // _SAMPLED + 1]


def _best_set(counts: np.ndarray, excess_da: np.ndarray, fewest: int) -> np.ndarray | None:
    listed = (np.abs(_catalogued() @ counts.T - excess_da) <= _EXACT_DA).sum(axis=1)
    best, merit = (_catalogued()[listed.argmax()], listed.max()) if listed.max() >= fewest else (None, 0)
    for groups in (*_USUAL, *_RARE, tuple(SITES)):
        if merit < _NEARLY_ALL * len(counts):
            shifts_da = _fit(groups, counts, excess_da)
            explained = (np.abs(counts @ shifts_da - excess_da) <= AGREEMENT_DA).sum()
            own = explained if explained >= _NEARLY_ALL * len(counts) else explained * _DISCOUNT ** len(groups)
            if explained >= len(groups) + _SPARE_PEPTIDES and own > merit:
                best, merit = shifts_da, own
    return best


@cache
def _catalogued() -> np.ndarray:
    """Each channel of each known label, and none, with each usual modification of cysteine; the commonest first."""
    channels = [np.zeros(len(SITES))]
    for label in (label for family in families() for label in family.variants):
        for channel in range(len(label.channels)):
            added_da = {at.site.replace("c", "n"): at.tags[channel].mass_da for at in label.sites}
            channels.append(np.array([added_da.get(site, 0.0) for site in SITES]))
    on_cysteine_da = [0.0, *(known.composition.mass_da for known in COMMON if "C" in known.sites)]
    cysteine = np.array([site == "C" for site in SITES])
    return np.array([channel + cysteine * da for channel in channels for da in on_cysteine_da]).round(6)


def _fit(groups: tuple[str, ...], counts: np.ndarray, excess_da: np.ndarray) -> np.ndarray:
    members = np.array([[site in group for group in groups] for site in SITES], float)
    design = counts @ members
    drawn = np.random.default_rng(0).integers(len(counts), size=(_TRIALS, len(groups) + 1))
    trials = (np.linalg.pinv(design[drawn]) @ excess_da[drawn][..., None])[..., 0]
    agree = np.abs(trials @ design.T - excess_da) <= AGREEMENT_DA
    agreeing = agree[agree.sum(axis=1).argmax()]
    shifts_da = np.linalg.lstsq(design[agreeing], excess_da[agreeing])[0].round(4)
    return members @ np.where(np.abs(shifts_da) > AGREEMENT_DA, shifts_da, 0.0)
