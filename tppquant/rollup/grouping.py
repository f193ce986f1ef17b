"""Which peptides speak for which proteins."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.proteins import InferredPeptide, InferredProtein
from tppquant.identifications.table import Identifications
from tppquant.rollup.parsimony import parsimonious


class Members(NamedTuple):
    """Which peptides belong to which proteins: a row for each link, sorted by protein."""

    protein: np.ndarray  # rows of the proteins table
    peptide: np.ndarray  # rows of the peptides table
    weight: np.ndarray  # how far the peptide counts for this protein, from 0 (not at all) to 1
    outlier: np.ndarray  # bool: it disagrees with the protein's other peptides


NamedPeptide = tuple[str, tuple[str, ...], bool]  # a sequence, its proteins, and whether it is a decoy


def named_peptides(psms: Identifications, rows: np.ndarray) -> set[NamedPeptide]:
    """A target's peptide is not also a decoy protein's, though the decoys may hold it by chance."""
    named = set(zip(psms.sequence[rows], psms.proteins[rows], psms.decoy[rows].tolist(), strict=True))
    decoys = set(filter(is_decoy, {name for _, proteins, _ in named for name in proteins}))
    return {
        (sequence, proteins if decoy else tuple(name for name in proteins if name not in decoys) or proteins, decoy)
        for sequence, proteins, decoy in named
    }


def group_proteins(peptides: Iterable[NamedPeptide], reported: Sequence[tuple[str, ...]] = ()) -> list[InferredProtein]:
    """Stand in for a protXML. Sorted by name.

    The entries are few enough that none could be left out without leaving a peptide unexplained. A peptide that
    several of them share is split between them, which leaves it too little weight to count. I and L are one.
    If searches have `reported` groups, only those are entries, each under the name of its first protein.
    """
    leader_of = {name: group[0] for group in reported for name in group} | {group[0]: group[0] for group in reported}
    others_of: dict[str, dict[str, None]] = {}
    for leader, *others in reported:
        others_of.setdefault(leader, {}).update((name, None) for name in others if leader_of[name] != name)
    sequences_of: dict[str, set[str]] = {}
    targets = set()
    for sequence, proteins, decoy in set(peptides):
        for name in filter(None, map(leader_of.get, proteins)) if reported else proteins:
            sequences_of.setdefault(name, set()).add(with_leucine(sequence))
        if not decoy:
            targets.add(with_leucine(sequence))
    names_of: dict[frozenset[str], list[str]] = {}
    for name in sorted(sequences_of):
        names_of.setdefault(frozenset(sequences_of[name]), []).append(name)
    names_of = parsimonious(names_of)
    owners = Counter(sequence for sequences in names_of for sequence in sequences)
    entries = []
    for number, sequences in enumerate(sorted(names_of, key=names_of.__getitem__), 1):
        first, *others = (each for name in names_of[sequences] for each in (name, *others_of.get(name, ())))
        shares = tuple(InferredPeptide(each, 1 / owners[each], 1.0) for each in sorted(sequences))
        entries.append(InferredProtein(first, tuple(others), "", number, 1.0, not sequences <= targets, shares))
    return entries


def link_peptides(proteins: Sequence[InferredProtein], sequences: Sequence[str]) -> Members:
    """Join proteins to the rows of a peptide table."""
    rows_of: dict[str, list[int]] = {}
    for row, sequence in enumerate(sequences):
        rows_of.setdefault(with_leucine(sequence), []).append(row)
    protein: list[int] = []
    peptide, weight = [], []
    for index, entry in enumerate(proteins):
        counted = entry.counted_sequences()
        weights: dict[str, float] = {}
        for sequence, _, _ in entry.peptides:
            plain, share = with_leucine(sequence), counted.get(sequence, 0.0)
            if share >= weights.get(plain, 0.0):
                weights[plain] = share
        for plain, share in weights.items():
            for row in rows_of.get(plain, ()):
                peptide.append(row)
                weight.append(share)
        protein += [index] * (len(peptide) - len(protein))
    links = np.array(protein, np.int64), np.array(peptide, np.int64)
    return Members(*links, np.minimum(np.array(weight, float), 1.0), np.zeros(len(weight), bool))


def with_leucine(sequence: str) -> str:
    """A search cannot tell I from L, and ProteinProphet may have written L for both."""
    return sequence.replace("I", "L")
