"""What each tag in a report weighs, in each channel. The log may say, and the precursors' masses decide."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import isfinite, isnan, nan
from typing import NamedTuple

import numpy as np

from tppquant.formats.searches.diann.log import Log
from tppquant.formats.searches.diann.sequences import Tagged
from tppquant.formats.searches.peptides import Peptide
from tppquant.formats.searches.vocabularies import named_shift_da
from tppquant.labels.catalogue import families_named, known_tags

_AGREEMENT_DA = 0.006  # version 1 writes an m/z with six digits
_EXACT_DA = 0.0015  # a fitted mass so near a known label's is that one
_MOST_FORMS = 30_000  # more peptides would tell nothing new
_MOST_UNKNOWN, _MOST_DROPPED, _MOST_TAGS_TRIED = 100, 50, 3
_SAYS_ITS_MASS = re.compile(r"(?i)unimod:\d+|([+-]\d{1,5}(?:\.\d+)?)")


class Form(NamedTuple):
    """A peptide in one channel."""

    peptide: Tagged
    channel: str  # or ""
    mass_da: float  # by the report's m/z, or NaN


class Part(NamedTuple):
    """Something that has a mass: the label on one site in one channel, or any other modification."""

    name: str
    site: str = ""
    channel: str = ""


Pattern = tuple[Part, ...]  # all that a peptide carries


@dataclass
class Masses:
    tag: str = ""  # the label's
    da: dict[Part, float] = field(default_factory=dict)  # what is not known is left out
    explained: int = 0  # of the forms
    overruled: bool = False  # the log has other channels, or other masses for them
    channels_have_own_mz: bool = True

    def part(self, peptide: Tagged, position: int, name: str, channel: str) -> Part:
        return Part(name, peptide.site(position), channel) if name == self.tag and channel else Part(name)

    def pattern(self, peptide: Tagged, channel: str) -> Pattern:
        return tuple(self.part(peptide, position, name, channel) for position, name in peptide.tags)

    def peptide(self, peptide: Tagged, channel: str) -> Peptide:
        shifts_da = [self.da.get(part, nan) for part in self.pattern(peptide, channel)]
        if peptide.unreadable or isnan(sum(shifts_da)):
            return Peptide.unread(peptide.text, peptide.sequence)
        placed = zip(peptide.tags, shifts_da, strict=True)
        return Peptide(peptide.sequence, tuple((position, da) for (position, _), da in placed if da))

    @property
    def channels(self) -> dict[str, dict[str, float]]:
        """What each adds to each site, the lightest first."""
        found: dict[str, dict[str, float]] = defaultdict(dict)
        for (_, site, channel), da in sorted(self.da.items()):
            if channel:
                found[channel][site] = da
        # By the sites that all have, since a short report may lack one in some channel.
        sites = set.intersection(*map(set, found.values())) if found else set()
        return dict(sorted(found.items(), key=lambda each: sum(each[1][site] for site in sites or each[1])))


def find_masses(forms: Sequence[Form], tag: str, log: Log) -> Masses:
    """`tag` is the label's name, if the sequences tell it. Else it is the one that explains the channels' masses."""
    forms = _telling([form for form in forms if not form.peptide.unreadable])
    counts = Counter(name for form in forms if form.channel for name in {name for _, name in form.peptide.tags})
    likely = sorted(counts, key=lambda name: (name != log.tag, -counts[name], name))[:_MOST_TAGS_TRIED]
    tried = (_with_tag(forms, name, log) for name in ([tag] if tag else likely or [""]))
    masses = max(tried, key=lambda masses: masses.explained)
    if log.shifts_da:
        named = {form.channel for form in forms if any(name == masses.tag for _, name in form.peptide.tags)}
        masses.overruled |= not _is_of(log, masses.tag) or not named <= {"", *log.shifts_da}
    return masses


def says_its_mass(name: str) -> bool:
    return bool(_SAYS_ITS_MASS.fullmatch(name))


def reagent_da(tag: str, log: Log) -> float | None:
    """What the label adds in every channel, by the log or by its name."""
    known_da = {family.reagent.mass_da for family in families_named(tag)}
    return log.masses_da.get(tag, known_da.pop() if len(known_da) == 1 else named_shift_da(tag))


def _is_of(log: Log, tag: str) -> bool:
    """Whether the log's channels can be this tag's. DIA-NN may rename one to UniMod's."""
    return bool(tag and log.shifts_da) and (log.tag == tag or says_its_mass(tag))


def _telling(forms: list[Form]) -> list[Form]:
    """Of very many, an even sample and all that have a rare tag."""
    if len(forms) <= _MOST_FORMS:
        return forms
    seen: Counter[object] = Counter()
    step, chosen = len(forms) // _MOST_FORMS + 1, []
    for number, form in enumerate(forms):
        kind = form.channel, frozenset((form.peptide.site(position), name) for position, name in form.peptide.tags)
        seen[kind] += 1
        if seen[kind] <= 5 or not number % step:
            chosen.append(form)
    return chosen


def _with_tag(forms: list[Form], tag: str, log: Log) -> Masses:
    masses = Masses(tag)
    listed: dict[Pattern, list[float]] = defaultdict(list)
    for peptide, channel, mass_da in forms:
        listed[tuple(sorted(masses.pattern(peptide, channel)))].append(mass_da - Peptide(peptide.sequence).mass_da)
    parts = {part for pattern in listed for part in pattern}
    masses.da = _stated(parts, tag, log)
    shown = {pattern: added for pattern, each in listed.items() if (added := list(filter(isfinite, each)))}
    added_da = {pattern: _middle(added) for pattern, added in shown.items()}
    weights = {pattern: len(added) for pattern, added in shown.items()}

    def explained(da: dict[Part, float], patterns: Iterable[Pattern]) -> int:
        off = ((each, sum(da.get(part, nan) for part in each) - added_da[each]) for each in patterns)
        return sum(weights[each] for each, off_da in off if abs(off_da) < _AGREEMENT_DA)

    def doubted(part: Part) -> bool:
        own = [pattern for pattern in shown if part in pattern]
        return bool(own) and 2 * explained(masses.da, own) <= sum(map(weights.__getitem__, own))

    # A modification that says its mass is believed. One doubtful channel puts all in doubt.
    custom = sorted(part for part in parts if part.channel or not says_its_mass(part.name))
    unknown = [part for part in custom[: 10 * _MOST_UNKNOWN] if doubted(part)]
    if any(part.channel for part in unknown):
        unknown = sorted({*unknown, *(part for part in custom if part.channel)})
    if 0 < len(unknown) <= _MOST_UNKNOWN:
        fitted = _fitted(unknown, masses.da, added_da, weights)
        own = Masses(tag, {part: da for part, da in fitted.items() if part.channel})
        if not _are_apart(own.channels):  # so the report gives every channel one m/z
            fitted = {part: da for part, da in fitted.items() if not part.channel}
            masses.channels_have_own_mz = False
        elif any(abs(masses.da.get(part, da) - da) > _AGREEMENT_DA for part, da in own.da.items()):
            masses.overruled = bool(log.shifts_da)
            masses.da = {part: da for part, da in masses.da.items() if not part.channel}
        masses.da |= fitted
    masses.explained = explained(masses.da, shown)
    return masses


def _middle(masses_da: list[float]) -> float:
    """The mean of those that agree with the median, which is finer than any of them if they were rounded."""
    median_da = sorted(masses_da)[len(masses_da) // 2]
    return float(np.mean([da for da in masses_da if abs(da - median_da) < _AGREEMENT_DA]))


def _are_apart(channels: dict[str, dict[str, float]]) -> bool:
    return len({tuple(round(da, 2) for da in each.values()) for each in channels.values()}) == len(channels)


def _stated(parts: set[Part], tag: str, log: Log) -> dict[Part, float]:
    """By the log, and else by the names. The log's channels count even where no row has them."""

    def by_name(name: str) -> float | None:
        own = _SAYS_ITS_MASS.fullmatch(name)
        return (
            log.masses_da[name] if name in log.masses_da else float(own[1]) if own and own[1] else named_shift_da(name)
        )

    found = {part: da for part in parts if not part.channel and (da := by_name(part.name)) is not None}
    if _is_of(log, tag):
        base_da = log.masses_da.get(log.tag, by_name(tag)) or 0.0
        for channel, shifts_da in log.shifts_da.items():
            found |= {Part(tag, site, channel): round(base_da + da, 6) for site, da in shifts_da.items()}
    else:
        found |= {part: da for part in parts if part.channel and (da := _of_known_reagent(part)) is not None}
    return found


def _of_known_reagent(part: Part) -> float | None:
    """Channel 4 of mTRAQ can be only one thing. Not so H of SILAC."""
    fitting = [
        family.reagent + shift
        for family in families_named(part.name)
        for shift in family.shifts(part.site)
        if family.reagent and str(round(shift.mass_da)) == part.channel
    ]
    return round(fitting[0].mass_da, 6) if len(fitting) == 1 else None


def _fitted(
    unknown: list[Part], stated_da: dict[Part, float], added_da: dict[Pattern, float], weights: dict[Pattern, int]
) -> dict[Part, float]:
    """Those that the peptides' masses determine. A reagent is first taken to weigh the same on all its sites."""
    left_da = {
        pattern: da - sum(stated_da.get(part, nan) for part in pattern if part not in unknown)
        for pattern, da in added_da.items()
    }
    patterns = [pattern for pattern, da in left_da.items() if isfinite(da) and any(each in unknown for each in pattern)]
    if not patterns:
        return {}
    target_da, weight = (np.array([values[each] for each in patterns], float) for values in (left_da, weights))

    def solve(unit_of: dict[Part, Part]) -> tuple[float, dict[Part, float]]:
        units = sorted(set(unit_of.values()))
        counted = [Counter(map(unit_of.get, pattern)) for pattern in patterns]
        counts = np.array([[own[unit] for unit in units] for own in counted], float)
        solved_da, kept = _solve(counts, target_da, weight)
        found = {part: float(solved_da[units.index(unit)]) for part, unit in unit_of.items()}
        return weight[kept].sum(), {part: _exact(part, da) for part, da in found.items() if isfinite(da)}

    options = [solve({part: part for part in unknown})]
    if sites := [part.site for part in unknown if part.channel] * any(part.site == "n" for part in unknown):
        channels = {part._replace(site=site) for part in unknown if part.channel for site in sites}
        options.insert(0, solve({part: part._replace(site="") for part in {*unknown, *channels}}))
    return max(options, key=lambda option: option[0])[1]


def _solve(counts: np.ndarray, target_da: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, leaving out the worst row until all agree. Gives NaN for what stays open, and the rows kept."""
    kept, root = np.ones(len(counts), bool), np.sqrt(weight)
    for _ in range(_MOST_DROPPED):
        system = counts[kept] * root[kept, None]
        inverse = np.linalg.pinv(system)
        solved_da = inverse @ (target_da * root)[kept]
        off_da = np.abs(counts @ solved_da - target_da) * kept
        if off_da.max() < _AGREEMENT_DA:
            return np.where(np.diag(inverse @ system) > 1 - 1e-6, solved_da, nan), kept
        kept[off_da.argmax()] = False
    return np.full(counts.shape[1], nan), np.zeros(len(counts), bool)


def _exact(part: Part, mass_da: float) -> float:
    known_da = [0.0, *(tag.mass_da for tag in known_tags(part.site or "K"))]
    nearest_da = min(known_da, key=lambda da: abs(da - mass_da))
    return round(nearest_da, 6) if abs(nearest_da - mass_da) < _EXACT_DA else round(mass_da, 4)
