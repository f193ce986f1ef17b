"""The fewest protein entries that explain all peptides. An entry is the set of its peptides' sequences."""

from collections import Counter


def parsimonious(names_of: dict[frozenset[str], list[str]]) -> dict[frozenset[str], list[str]]:
    """The entries that have a peptide of their own, and as few families as explain the other peptides."""
    names_of = {group: names_of[group] for group in _without_subsets(list(names_of))}
    owners = Counter(sequence for group in names_of for sequence in group)
    kept = {group: names for group, names in names_of.items() if any(owners[each] == 1 for each in group)}
    explained = frozenset().union(*kept)
    for rivals in _connected([group for group in names_of if not group <= explained], explained):
        cover = _cover(rivals, explained)
        rivals = [each for each in rivals if each not in cover]
        for family in _families(cover):
            # An entry that was not chosen is no less likely to be what was in the sample.
            sequences = frozenset().union(*family)
            others = [each for each in rivals if each - explained <= sequences]
            rivals = [each for each in rivals if each not in others]
            names = sorted(name for each in (*family, *others) for name in names_of[each])
            first = min(names_of[each][0] for each in family)
            kept[sequences] = [first, *(name for name in names if name != first)]
    return kept


def _without_subsets(groups: list[frozenset[str]]) -> list[frozenset[str]]:
    holding: dict[str, list[frozenset[str]]] = {}
    for group in groups:
        for sequence in group:
            holding.setdefault(sequence, []).append(group)
    # A larger group must hold this one's rarest peptide, so only those few are compared.
    return [
        group
        for group in groups
        if not any(group < other for other in min((holding[sequence] for sequence in group), key=len))
    ]


def _connected(groups: list[frozenset[str]], explained: frozenset[str]) -> list[list[frozenset[str]]]:
    """Sets of groups that compete for unexplained peptides, each in the order given."""
    holding: dict[str, list[int]] = {}
    for number, group in enumerate(groups):
        for sequence in group - explained:
            holding.setdefault(sequence, []).append(number)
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
    wanted = frozenset().union(*groups) - explained
    chosen, left = [], set(wanted)
    while left:
        # Of equals, the smaller takes fewer peptides away from other proteins.
        chosen.append(max(groups, key=lambda group: (len(left & group), -len(group))))
        left -= chosen[-1]
    owners = Counter(sequence for group in chosen for sequence in group)
    for group in chosen[::-1]:
        if all(owners[sequence] > 1 for sequence in group & wanted):
            chosen.remove(group)
            owners.subtract(group)
    return chosen


def _families(groups: list[frozenset[str]]) -> list[list[frozenset[str]]]:
    """Entries without a peptide of their own are one family if half the peptides of either are the other's too."""
    families: list[list[frozenset[str]]] = []
    for group in groups:
        near = [
            family for family in families if any(2 * len(group & each) >= min(len(group), len(each)) for each in family)
        ]
        families = [family for family in families if family not in near]
        families.append([*(each for family in near for each in family), group])
    return families
