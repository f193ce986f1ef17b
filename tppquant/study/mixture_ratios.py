"""The ratios within each labelled mixture, all turned the same way, whichever condition had the heavy label."""

from collections import Counter, defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.settings import FEW_CHANNELS
from tppquant.study.comparison import Comparison
from tppquant.study.design import unique_names
from tppquant.table import Table, rows_of

_PROTEIN_COLUMNS = ("protein", "gene", "description", "indistinguishable")
_SITE_COLUMNS = ("protein", "gene", "description", "position", "residue", "modification", "window")


class Series(NamedTuple):
    """A sample's log2 intensities or, in a labelled mixture, the log2 ratios of two of its samples."""

    name: str
    group: str  # series of one group are replicates
    sample: int
    over: int  # the sample in the denominator, or -1


def ratio_matrix(result: Comparison, *, sites: bool = False) -> Table:
    """Each mixture's normalised log2 ratios, as ``protein_ratios.tsv`` and ``site_ratios.tsv`` have them.

    Parameters
    ----------
    result
        From `compare`, of a labelled study.
    sites
        A row for each site, instead of each protein.

    Returns
    -------
    dict of numpy.ndarray
        The names, and a column such as ``log2_drug_1_over_control_1`` for every two samples of a mixture or,
        if it has more than three, for each over one of them. A protein that either of them lacks has NaN.

    Raises
    ------
    TppquantError
        If the study is label-free, or if sites are asked for and it has none.
    """
    if len(result.channels) < 2:
        raise TppquantError(f"{result.design}: a label-free study has no mixtures; its amounts are in protein_matrix.")
    matrix = result.site_matrix if sites else result.protein_matrix
    if matrix is None:
        raise TppquantError(f"{result.design}: the study has no sites; compare it with a FASTA file.")
    table = {name: matrix[name] for name in (_SITE_COLUMNS if sites else _PROTEIN_COLUMNS) if name in matrix}
    # What is light in every mixture would seem to change with each label swap, and no test has it.
    unlabelled = False if sites else result.proteins["status"][: len(matrix["protein"])] == "contaminant"
    for name, (top, bottom) in ratio_samples(result, matrix).items():
        table[name] = np.where(unlabelled, np.nan, matrix[f"log2_{top}"] - matrix[f"log2_{bottom}"])
    return table


def ratio_samples(result: Comparison, matrix: Table) -> dict[str, tuple[str, str]]:
    """By the name of its column, each ratio's numerator and denominator among the samples of a matrix."""
    samples = rows_of(result.samples, np.array([f"log2_{name}" in matrix for name in result.samples["sample"]]))
    pairs = [(samples["sample"][top], samples["sample"][bottom]) for top, bottom in _pairs(result, samples)]
    return dict(zip(unique_names(f"log2_{top}_over_{bottom}" for top, bottom in pairs), pairs, strict=True))


def replicate_series(result: Comparison) -> list[Series]:
    """What can be compared between replicates, numbered as `protein_samples` is.

    Channels of one mixture share their ionisation, so their intensities would agree however bad the ratios were.
    Ratios are therefore compared instead: a triplex's two over one sample, as its third follows from those.
    """
    samples = result.protein_samples
    names, conditions, mixtures = (samples[column].tolist() for column in ("sample", "condition", "mixture"))
    if not (pairs := _pairs(result, samples)):
        order = sorted(range(len(names)), key=lambda sample: conditions.index(conditions[sample]))
        return [Series(names[sample], conditions[sample], sample, -1) for sample in order]
    bottoms = [bottom for _, bottom in pairs]
    base = {mixtures[bottom]: bottom for bottom in sorted(bottoms, key=bottoms.count)}
    return [
        Series(f"{names[top]}/{names[bottom]}", f"{conditions[top]}/{conditions[bottom]}", top, bottom)
        for top, bottom in pairs
        if bottom == base[mixtures[bottom]]
    ]


def _pairs(result: Comparison, samples: Table) -> list[tuple[int, int]]:
    """Every two samples of a mixture, the numerator first; of more than three, each over the one that is most often the
    denominator, or is in the reference channel. Replicates of a ratio stand together.

    Two conditions go the way of the first contrast between them. Without one, the denominator is the condition that
    was mixed with more others, as a reference is, or else the one that comes first.
    """
    conditions, known = samples["condition"].tolist(), list(dict.fromkeys(result.samples["condition"]))
    held = defaultdict(list)
    for sample, mixture in enumerate(samples["mixture"].tolist()):
        held[mixture].append(sample)
    mixed = [pair for own in held.values() for pair in combinations(own, 2)]
    if not mixed:
        return []
    partners = defaultdict(set)
    for one, other in mixed:
        partners[conditions[one]].add(conditions[other])
        partners[conditions[other]].add(conditions[one])
    rank = {name: (-len(partners[name]), place) for place, name in enumerate(known)}
    numerator_of: dict[frozenset[str], str] = {}
    for terms in (contrast.conditions(known) for contrast in result.contrasts):
        for top, bottom in zip(terms[::2], terms[1::2], strict=True):
            numerator_of.setdefault(frozenset((top, bottom)), top)

    def turned(first: int, second: int) -> tuple[int, int]:
        both = conditions[first], conditions[second]
        numerator = numerator_of.get(frozenset(both), max(both, key=rank.__getitem__))
        return (second, first) if conditions[second] == numerator else (first, second)

    def of_mixture(own: list[int]) -> list[tuple[int, int]]:
        every = [turned(*pair) for pair in combinations(own, 2)]
        if len(own) <= FEW_CHANNELS:
            return every
        below = Counter(bottom for _, bottom in every)
        base = max(own, key=lambda sample: (samples["channel"][sample] == result.settings.pair[1], below[sample]))
        return [(sample, base) for sample in own if sample != base]

    pairs = [pair for own in held.values() for pair in of_mixture(own)]
    return sorted(pairs, key=lambda pair: (rank[conditions[pair[1]]], known.index(conditions[pair[0]])))
