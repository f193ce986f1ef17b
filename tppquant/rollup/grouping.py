"""Which peptides speak for which proteins: the fewest entries that explain them all, and the links to those."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from operator import and_
from typing import Any, NamedTuple, Self

import numpy as np

from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.proteins import (
    MIN_PEPTIDE_WEIGHT,
    MIN_PROTEIN_PROBABILITY,
    InferredPeptide,
    InferredProtein,
)
from tppquant.identifications.table import Identifications
from tppquant.rollup.canonical import by_standing, led_by, standing
from tppquant.rollup.reasons import Reason
from tppquant.table import numbered, ranked

_FEW_HOLDERS = 100  # of a peptide; so many entries are compared one by one


class _Links(NamedTuple):
    protein: np.ndarray  # rows of the proteins table
    peptide: np.ndarray  # rows of the peptides table
    weight: np.ndarray  # how far the peptide counts for this protein, from 0 (not at all) to 1
    outlier: np.ndarray  # bool: it disagrees with the protein's other peptides


class Members(_Links):
    """Which peptides belong to which proteins: a row for each link, sorted by protein.

    `reason` is no field of the tuple, because programs unpack that into its four arrays.
    """

    reason: np.ndarray  # the `Reason` why it does not count, or 0; only a rejected one may keep its weight

    def __new__(
        cls, protein: np.ndarray, peptide: np.ndarray, weight: np.ndarray, outlier: np.ndarray,
        reason: np.ndarray | None = None,
    ) -> Self:  # fmt: skip
        members = super().__new__(cls, protein, peptide, weight, outlier)
        members.reason = np.zeros(len(protein), np.uint8) if reason is None else reason
        return members

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._asdict() | {"reason": self.reason} | changes))

    def without(self, links: np.ndarray, reason: Reason | np.ndarray) -> Self:
        """With these links left out. One that was already keeps its first reason."""
        reasons = np.where(links & (self.weight > 0), reason, self.reason).astype(np.uint8)
        return self._replace(weight=np.where(links, 0.0, self.weight), reason=reasons)


NamedPeptide = tuple[str, tuple[str, ...], bool]  # a sequence, its proteins, and whether it is a decoy


def named_peptides(psms: Identifications, rows: np.ndarray) -> set[NamedPeptide]:
    """A target's peptide is not also a decoy protein's, though the decoys may hold it by chance."""
    named = set(zip(psms.sequence[rows], psms.proteins[rows], psms.decoy[rows].tolist(), strict=True))
    names = {name for _, proteins, _ in named for name in proteins}
    decoys = {name for name in names if is_decoy(name, psms.decoy_marks)}
    return {
        (sequence, proteins if decoy else tuple(name for name in proteins if name not in decoys) or proteins, decoy)
        for sequence, proteins, decoy in named
    }


def group_proteins(peptides: Iterable[NamedPeptide], reported: Sequence[tuple[str, ...]] = ()) -> list[InferredProtein]:
    """Stand in for a protXML. Sorted by name.

    The entries are few enough that none could be left out without leaving a peptide unexplained. A peptide that
    several of them share is split between them, which leaves it too little weight to count. I and L are one.
    If searches have `reported` groups, only those are entries, each under the name of its first protein.
    Of entries that explain the peptides alike, a canonical one leads.
    """
    leader_of = {name: group[0] for group in reported for name in group} | {group[0]: group[0] for group in reported}
    others_of: dict[str, dict[str, None]] = {}
    for leader, *others in reported:
        others_of.setdefault(leader, {}).update((name, None) for name in others if leader_of[name] != name)
    sequences_of: dict[str, set[str]] = {}
    named_for: dict[str, set[str]] = defaultdict(set)  # of each member of a reported group
    targets = set()
    for sequence, proteins, decoy in set(peptides):
        for name in proteins if reported else ():
            named_for[name].add(with_leucine(sequence))
        for name in filter(None, map(leader_of.get, proteins)) if reported else proteins:
            sequences_of.setdefault(name, set()).add(with_leucine(sequence))
        if not decoy:
            targets.add(with_leucine(sequence))
    names_of: dict[frozenset[str], list[str]] = {}
    for name in sorted(sequences_of):
        names_of.setdefault(frozenset(sequences_of[name]), []).append(name)
    for names in names_of.values():
        if len(names) > 1:
            names.sort(key=by_standing)
    names_of = parsimonious(names_of)
    owners = Counter(sequence for sequences in names_of for sequence in sequences)
    entries = []
    for sequences, names in names_of.items():
        first, *others = (each for name in names for each in (name, *others_of.get(name, ())))
        shares = tuple(InferredPeptide(each, 1 / owners[each], 1.0) for each in sorted(sequences))
        entry = InferredProtein(first, tuple(others), "", 0, 1.0, not sequences <= targets, shares)
        # A search's group may hold entries with fewer peptides. If it names none for one, its word is taken.
        members = others_of.get(first, ())
        alike = tuple(name for name in members if not named_for[name] or named_for[name] >= named_for[first])
        entries.append(led_by(entry, alike) if alike else entry)
    entries.sort(key=lambda entry: (entry.name, *entry.indistinguishable))
    return [entry._replace(group=number) for number, entry in enumerate(entries, 1)]


def link_peptides(proteins: Sequence[InferredProtein], sequences: Sequence[str]) -> Members:
    """Join proteins to the rows of a peptide table."""
    rows_of: dict[str, list[int]] = {}
    for row, sequence in enumerate(sequences):
        rows_of.setdefault(with_leucine(sequence), []).append(row)
    protein: list[int] = []
    peptide, weight, reason = [], [], []
    for index, entry in enumerate(proteins):
        counted = entry.counted_sequences()
        weights: dict[str, float] = {}
        for sequence, _, _ in entry.peptides:
            plain, share = with_leucine(sequence), counted.get(sequence, 0.0)
            if share >= weights.get(plain, 0.0):
                weights[plain] = share
        own = {with_leucine(each.sequence) for each in entry.peptides if each.weight > MIN_PEPTIDE_WEIGHT}
        for plain, share in weights.items():
            for row in rows_of.get(plain, ()):
                peptide.append(row)
                weight.append(share)
                reason.append(Reason.COUNTS if share else _why_not(entry, plain in own))
        protein += [index] * (len(peptide) - len(protein))
    links = np.array(protein, np.int64), np.array(peptide, np.int64)
    shares = np.minimum(np.array(weight, float), 1.0)
    return Members(*links, shares, np.zeros(len(weight), bool), np.array(reason, np.uint8))


def _why_not(protein: InferredProtein, own: bool) -> Reason:
    """Which threshold of `counted_sequences` a peptide failed, given whether it has the weight."""
    if not protein.probability >= MIN_PROTEIN_PROBABILITY:
        return Reason.UNSURE_PROTEIN
    return Reason.UNSURE_PEPTIDE if own else Reason.SHARED


def second_spellings(forms: Sequence[str], trust: np.ndarray) -> np.ndarray:
    """Forms that differ only by I and L have one signal, so only the surest may count. These rows are the others."""
    plain = numbered(map(with_leucine, forms))
    rows = np.flatnonzero(np.bincount(plain)[plain] > 1).tolist()
    surest: dict[int, str] = {}
    for at in np.lexsort((ranked([forms[row] for row in rows]), -trust[rows])):
        surest.setdefault(plain[rows[at]], forms[rows[at]])
    others = np.zeros(len(forms), bool)
    others[rows] = [surest[plain[row]] != forms[row] for row in rows]
    return others


def with_leucine(sequence: str) -> str:
    """A search cannot tell I from L, and ProteinProphet may have written L for both."""
    return sequence.replace("I", "L")


def parsimonious(names_of: dict[frozenset[str], list[str]]) -> dict[frozenset[str], list[str]]:
    """The entries that have a peptide of their own, and as few families as explain the other peptides."""
    names_of = {group: names_of[group] for group in _without_subsets(list(names_of))}
    owners = Counter(sequence for group in names_of for sequence in group)
    kept = {group: names for group, names in names_of.items() if any(owners[each] == 1 for each in group)}
    explained = frozenset().union(*kept)
    for rivals in _connected([group for group in names_of if not group <= explained], explained):
        cover = _cover(rivals, explained)
        families, chosen = _families(cover), set(cover)
        spans = [frozenset().union(*family) for family in families]
        # An entry that was not chosen is no less likely to be what was in the sample.
        others_of = _within(spans, [each for each in rivals if each not in chosen], explained)
        for family, sequences, others in zip(families, spans, others_of, strict=True):
            names = sorted(name for each in (*family, *others) for name in names_of[each])
            first = min((names_of[each][0] for each in family), key=by_standing)
            fewest = min(len(each - explained) for each in family)
            as_good = sorted(names_of[each][0] for each in others if len(each - explained) >= fewest)
            first = min((first, *as_good), key=standing)
            kept[sequences] = [first, *(name for name in names if name != first)]
    return kept


def _holding(groups: Iterable[frozenset[str]]) -> dict[str, list[int]]:
    """For each peptide, the numbers of the groups that have it, in order."""
    holding = defaultdict(list)
    for number, group in enumerate(groups):
        for sequence in group:
            holding[sequence].append(number)
    return holding


def _without_subsets(groups: list[frozenset[str]]) -> list[frozenset[str]]:
    """No two of the groups are the same."""
    holding = _holding(groups)

    @cache
    def holders_as_bits(sequence: str) -> int:
        held = np.zeros(len(groups), bool)
        held[holding[sequence]] = True
        return int.from_bytes(np.packbits(held).tobytes())

    def is_subset(group: frozenset[str]) -> bool:
        # A larger group must hold this one's rarest peptide. Among isoforms even that may be in thousands.
        rarest = min((holding[sequence] for sequence in group), key=len)
        if len(rarest) <= _FEW_HOLDERS:
            return any(group < groups[other] for other in rarest)
        return reduce(and_, map(holders_as_bits, group)).bit_count() > 1

    return [group for group in groups if not is_subset(group)]


def _connected(groups: list[frozenset[str]], explained: frozenset[str]) -> list[list[frozenset[str]]]:
    """Sets of groups that compete for unexplained peptides, each in the order given."""
    holding = _holding(group - explained for group in groups)
    found, placed = [], set()
    for start in range(len(groups)):
        if start not in placed:
            members = [start]
            placed.add(start)
            for member in members:
                new = {other for sequence in groups[member] for other in holding.pop(sequence, ())} - placed
                placed |= new
                members += new
            found.append([groups[member] for member in sorted(members)])
    return found


def _cover(groups: list[frozenset[str]], explained: frozenset[str]) -> list[frozenset[str]]:
    """Greedily, as the smallest cover is too hard to find; then without the choices that later ones made needless."""
    left = _holding(group - explained for group in groups)
    gains = [len(group - explained) for group in groups]
    # Of equals, the smaller takes fewer peptides away from other proteins.
    queue = sorted((-gains[number], len(group), number) for number, group in enumerate(groups))
    chosen = []
    while left:
        queued, size, number = heapq.heappop(queue)
        if -queued == gains[number]:  # gains only fall, so none behind it can be better
            chosen.append(groups[number])
            for sequence in groups[number]:
                for holder in left.pop(sequence, ()):
                    gains[holder] -= 1
        elif gains[number]:
            heapq.heappush(queue, (-gains[number], size, number))
    owners = Counter(sequence for group in chosen for sequence in group)
    needed = []
    for group in reversed(chosen):
        if all(owners[sequence] > 1 for sequence in group - explained):
            owners.subtract(group)
        else:
            needed.append(group)
    return needed[::-1]


def _families(groups: list[frozenset[str]]) -> list[list[frozenset[str]]]:
    """Entries without a peptide of their own are one family if half the peptides of either are the other's too.

    The families are in the order of their last entries.
    """
    owners = Counter(sequence for group in groups for sequence in group)
    family_of = list(range(len(groups)))
    members = {number: [number] for number in family_of}
    # The entries so far that hold each peptide, by family: one near entry spares the look at all its relatives.
    holding: dict[str, dict[int, list[int]]] = defaultdict(dict)

    def join(one: int, other: int) -> None:
        small, large = sorted((one, other), key=lambda family: len(members[family]))
        for number in members.pop(small):
            family_of[number] = large
            members[large].append(number)
            for sequence in groups[number]:
                if moved := holding[sequence].pop(small, None):
                    holding[sequence].setdefault(large, []).extend(moved)

    for number, group in sorted(enumerate(groups), key=lambda each: -len(each[1])):
        # A larger entry that has half of these peptides has one of any more than half, so the rarest will do.
        for sequence in sorted(group, key=owners.__getitem__)[: len(group) // 2 + 1]:
            near = [
                holders[0]
                for family, holders in holding[sequence].items()
                if family != family_of[number] and any(2 * len(group & groups[each]) >= len(group) for each in holders)
            ]
            for other in near:
                join(family_of[number], family_of[other])
        for sequence in group:
            holding[sequence].setdefault(family_of[number], []).append(number)
    return [[groups[number] for number in family] for family in sorted(members.values(), key=max)]


def _within(
    spans: list[frozenset[str]], groups: list[frozenset[str]], explained: frozenset[str]
) -> list[list[frozenset[str]]]:
    """For each span, the groups whose unexplained peptides it is the first to hold."""
    holding = _holding(spans)
    found: list[list[frozenset[str]]] = [[] for _ in spans]
    for group in groups:
        wanted = group - explained
        for number in min((holding[sequence] for sequence in wanted), key=len):
            if wanted <= spans[number]:
                found[number].append(group)
                break
    return found
