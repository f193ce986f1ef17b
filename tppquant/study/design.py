"""A study's design: from the rows of the user's table to runs, mixtures and samples."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from tppquant.errors import TppquantError
from tppquant.labels.label import Label
from tppquant.results.columns import MAIN_PAIR, channels_of
from tppquant.settings import CHANNELS, FEW_CHANNELS
from tppquant.wording import in_lines

# The lightest form's nominal mass. The PRIDE ontology numbers each form by what it adds to that.
REAGENT_DA = {"DIMETHYL": 28, "MTRAQ": 140, "ICPL": 105}


@dataclass(frozen=True)
class DesignRow:
    """One sample in one run, as the user's table states it."""

    row: int  # as a spreadsheet numbers it
    file: Path  # a search
    condition: str
    replicate: str = ""  # empty if not stated, as for `channel`
    fraction: int = 1
    channel: str = ""  # "light", "medium" or "heavy"; or any other name, such as "DIMETHYL4", until the label is known
    technical_replicate: str = ""
    run: str = ""  # the stem of one spectra file, where the search holds several
    time_hours: float | None = None  # since the label was changed; only in a time series
    enriched: bool = False  # for modified peptides


@dataclass(frozen=True)
class Design:
    path: Path
    rows: list[DesignRow]
    label_free: bool = False  # the table itself says so
    notes: list[str] = field(default_factory=list)
    one_base: bool = True  # all conditions are meant to be compared with the first; an SDRF does not say so
    # By a column's name, each row's cell. `factors` are fitted beside the conditions, and `unused` columns are not.
    factors: dict[str, dict[int, str]] = field(default_factory=dict)
    unused: dict[str, dict[int, str]] = field(default_factory=dict)

    @property
    def has_both_kinds(self) -> bool:
        """Of runs: enriched ones, and those of the whole proteome."""
        return len({row.enriched for row in self.rows}) > 1

    def levels_of(self, row: DesignRow) -> tuple[str, ...]:
        return tuple(cells[row.row] for cells in self.factors.values())

    @property
    def conditions(self) -> list[str]:
        """As the rows first name them."""
        return list(dict.fromkeys(row.condition for row in self.rows))

    @property
    def files(self) -> list[Path]:
        """The table and its searches."""
        return [self.path, *dict.fromkeys(row.file for row in self.rows)]

    def refuse(self, mistakes: Iterable[str]) -> None:
        """Raise one error that names the mistakes, if there are any."""
        if found := list(dict.fromkeys(mistakes)):
            raise TppquantError(f"{self.path}: {in_lines(found)}")


def lookalike_notes(rows: Sequence[DesignRow]) -> Iterator[str]:
    """A slip of the finger makes a condition of its own, and takes a replicate from the one that was meant."""
    spelt: set[str] = set()
    first: dict[str, DesignRow] = {}
    for row in rows:
        # Signs and inner points do tell conditions apart, as in Dox+ and Dox-, or 1.0 and 10.
        letters = re.sub(r"[\s_\x00-\x1f]|(?<=\w)-(?=\w)|[.,;:*]+$", "", _plainly(row.condition))
        if (other := first.setdefault(letters, row)) is not row and row.condition not in spelt:
            yield (
                f"{other.condition!r} in row {other.row} and {row.condition!r} in row {row.row} are taken as two "
                "conditions; spell them alike if they are one."
            )
        spelt.add(row.condition)


def _plainly(name: str) -> str:
    """A word processor puts dashes in place of hyphens."""
    return re.sub("[\u2010-\u2015\u2212]", "-", normalize("NFKC", name).casefold())


def with_named_channels(design: Design, label: Label) -> Design:
    """Every name is replaced by its channel in this label: DIMETHYL4 is heavy in a duplex, medium in a triplex."""
    channel_of = {"": "", CHANNELS[0]: label.channels[label.reference]}
    for name in {row.channel for row in design.rows} - {""}:
        # Reading the table has spelt out the initials L, M and H, which a search may use among others.
        if channel := label.channel_called(name) or (name in CHANNELS and label.channel_called(name[0])):
            channel_of[name] = channel
    for site in label.sites:
        for channel, tag in zip(label.channels, site.tags, strict=True):
            for reagent, base_da in REAGENT_DA.items():
                # Shifts alone do not say what they lie on, but all these reagents take the N-terminus.
                if site.reagent or site.site == "n":
                    channel_of[f"{reagent}{round(tag.mass_da) - base_da * bool(site.reagent)}"] = channel
    design.refuse(
        f"row {row.row}: the channel is {row.channel}, which the label does not have ({label.description}); "
        f"its channels are {', '.join(label.channels)}"
        for row in design.rows
        if row.channel not in (*channel_of, *CHANNELS)
    )
    return replace(design, rows=[replace(row, channel=channel_of.get(row.channel, row.channel)) for row in design.rows])


class StudyRun(NamedTuple):
    name: str  # unique within the study
    search: Path
    spectra: Path
    fraction: int
    mixture: int  # what was fractionated and injected once
    enriched: bool = False


class Sample(NamedTuple):
    name: str
    condition: str
    replicate: str
    channel: int
    mixture: int
    # Technical replicates share both numbers. A block holds the biological samples that were mixed with each other.
    biological: int
    block: int
    row: int = -1  # of the design; the common reference has none
    enriched: bool = False


@dataclass(frozen=True)
class Layout:
    runs: list[StudyRun]
    samples: list[Sample]
    sample_at: np.ndarray  # (mixtures, channels); -1 for a channel that holds no sample
    conditions: list[str]  # as the design first names them
    reference: str | None  # the condition made up for channels that the design leaves out
    notes: list[str]
    factors: dict[str, dict[int, str]] = field(default_factory=dict)  # as in the design
    assumed_channel: str = ""  # of the samples, if the design sets them against a reference without naming it

    @property
    def condition_of_sample(self) -> np.ndarray:
        return np.array([self.conditions.index(sample.condition) for sample in self.samples])

    def of_kind(self, enriched: bool) -> "Layout":
        """Only the enriched runs or only the others, as a study of their own."""
        samples = [sample for sample in self.samples if sample.enriched == enriched]
        mixture, biological, block = (
            {old: new for new, old in enumerate(sorted({getattr(sample, name) for sample in samples}))}
            for name in ("mixture", "biological", "block")
        )
        samples = [
            each._replace(
                mixture=mixture[each.mixture], biological=biological[each.biological], block=block[each.block]
            )
            for each in samples
        ]
        runs = [run._replace(mixture=mixture[run.mixture]) for run in self.runs if run.enriched == enriched]
        return replace(self, runs=runs, samples=samples, sample_at=_places(samples, self.sample_at.shape[1]))


class _Injection(NamedTuple):
    search: Path
    name: str
    spectra: Path
    fraction: int
    rows: tuple[DesignRow, ...]  # sorted by channel


def lay_out(
    design: Design, spectra_of: Mapping[Path, Mapping[str, Path]], channels: tuple[str, ...], pair: tuple[str, str]
) -> Layout:
    """`spectra_of` gives each search's spectrum files by name. Mistakes are raised by row."""
    notes: list[str] = []
    common = ""  # a multiplex's reference channel, if the user chose one
    if len(channels) > FEW_CHANNELS:
        common, pair = pair[1] * (pair[1] in channels), channels_of(MAIN_PAIR, channels, pair)
    injections = _injections(_with_channels(design, channels, pair), spectra_of, notes)
    mixtures = _mixtures(design, injections, notes)
    conditions = design.conditions
    for enriched in {row.enriched for row in design.rows}:
        notes += _unshared_fractions([each for each in mixtures if each[0].rows[0].enriched == enriched], channels)
    reference, assumed = None, ""
    if common and any(common not in {row.channel for row in mixture[0].rows} for mixture in mixtures):
        reference = unique_names([*conditions, "reference"])[-1]
        notes.append(f"Where the design names no sample for the channel {common}, it is taken as a common {reference}.")
    if len(channels) > 1 and not reference and any(len(mixture[0].rows) == 1 for mixture in mixtures):
        reference = unique_names([*conditions, "reference"])[-1]
        assumed = "" if all(row.channel for row in design.rows) else pair[0]
        notes.append(
            f"Where the design names one sample for a labelled run, the other channel is taken as a common {reference}"
            + (f", and the sample as {assumed}; see `channel`." if assumed else ".")
        )
    names = iter(_run_names([injection for mixture in mixtures for injection in mixture]))
    runs = [
        StudyRun(
            next(names), injection.search, injection.spectra, injection.fraction, number, injection.rows[0].enriched
        )
        for number, mixture in enumerate(mixtures)
        for injection in mixture
    ]
    samples = _samples([mixture[0].rows for mixture in mixtures], channels, pair, reference or "", common)
    conditions += [reference] if reference else []
    design.refuse(_split_samples(design, samples))
    return Layout(runs, samples, _places(samples, len(channels)), conditions, reference, notes, design.factors, assumed)


def _places(samples: list[Sample], channels: int) -> np.ndarray:
    sample_at = np.full((max(sample.mixture for sample in samples) + 1, channels), -1)
    for number, sample in enumerate(samples):
        sample_at[sample.mixture, sample.channel] = number
    return sample_at


def _split_samples(design: Design, samples: list[Sample]) -> Iterator[str]:
    """Technical replicates and fractions are joined before the fit, so they must agree in its factors."""
    for name, cells in design.factors.items():
        first: dict[int, int] = {}
        for sample in samples:
            if cells.get(other := first.setdefault(sample.biological, sample.row)) != cells.get(sample.row):
                yield (
                    f"row {sample.row}: it has the condition and replicate of row {other}, but another `{name}`; "
                    "if they are different samples, give them different replicates"
                )


def unique_names(names: Iterable[str]) -> list[str]:
    """The names, with `.2`, `.3` and so on after one that is taken."""
    taken: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        free = name
        while free in taken:
            repeats[name] += 1
            free = f"{name}.{repeats[name] + 1}"
        taken[free] = None
    return list(taken)


def _with_channels(design: Design, channels: tuple[str, ...], pair: tuple[str, str]) -> Design:
    names = (", " if len(channels) > FEW_CHANNELS else " and ").join(channels)
    known = "the study is label-free" if len(channels) == 1 else f"the label has only {names}"
    design.refuse(
        f"row {row.row}: the channel is {row.channel}, but {known}"
        for row in design.rows
        if row.channel not in ("", *channels)
    )
    design.refuse(
        f"row {row.row}: state its `channel`, which is one of {', '.join(channels)}"
        for row in design.rows
        if not row.channel and len(channels) > FEW_CHANNELS
    )
    default = channels[0] if len(channels) == 1 else pair[0]
    return replace(design, rows=[replace(row, channel=row.channel or default) for row in design.rows])


def _injections(design: Design, spectra_of: Mapping[Path, Mapping[str, Path]], notes: list[str]) -> list[_Injection]:
    """One for each spectrum file. The runs of a search that the design does not tell apart are its fractions."""
    found: dict[Path, _Injection] = {}
    mistakes = []
    for row in design.rows:
        held = spectra_of[row.file]
        chosen = [
            name for name in held if not row.run or row.run.casefold() in (name.casefold(), held[name].name.casefold())
        ]
        if not chosen:
            mistakes.append(f"row {row.row}: {row.file.name} has no run {row.run}, only {', '.join(held)}")
        elif len(chosen) > 1:
            notes.append(
                f"The {len(chosen)} runs in {row.file.name} are taken as fractions of one sample, in that order; "
                "if they are not, give each a row and name it in a column `run`."
            )
        for offset, name in enumerate(chosen):
            new = _Injection(row.file, name, held[name], row.fraction + offset, ())
            old = found.setdefault(held[name], new)
            if same := [other.row for other in old.rows if other.channel == row.channel or other.file != row.file]:
                mistakes.append(f"row {row.row}: its spectra, {held[name]}, are also those of row {same[0]}")
            elif old.fraction != new.fraction:
                mistakes.append(f"row {row.row}: row {old.rows[0].row} gives the same run another fraction")
            elif old.rows and old.rows[0].enriched != row.enriched:
                mistakes.append(f"row {row.row}: row {old.rows[0].row} says otherwise of whether that run is enriched")
            found[held[name]] = old._replace(rows=tuple(sorted((*old.rows, row), key=lambda each: each.channel)))
    design.refuse(mistakes)
    return list(found.values())


def _mixtures(design: Design, injections: list[_Injection], notes: list[str]) -> list[list[_Injection]]:
    """Runs with the same samples are one mixture's fractions; a fraction that comes again starts another mixture."""
    alike: dict[Hashable, list[_Injection]] = {}
    for injection in injections:
        samples = tuple(
            (row.channel, row.condition, row.replicate, row.technical_replicate, row.enriched, design.levels_of(row))
            for row in injection.rows
        )
        alike.setdefault(samples, []).append(injection)
    mixtures: list[list[_Injection]] = []
    mistakes = []
    for group in alike.values():
        repeats: dict[int, list[_Injection]] = {}
        turn: Counter[int] = Counter()
        for injection in group:
            repeats.setdefault(turn[injection.fraction], []).append(injection)
            turn[injection.fraction] += 1
        first, *later = repeats.values()
        if later and any(row.replicate for row in first[0].rows):
            notes.append(
                f"Rows {first[0].rows[0].row} and {later[0][0].rows[0].row} have the same condition, replicate and "
                "fraction, so they are technical replicates and count as one sample."
            )
        elif len(set(turn.values())) > 1:
            again = later[-1][0]
            mistakes.append(f"row {again.rows[0].row}: fraction {again.fraction} comes again; state the `replicate`")
        mixtures += repeats.values()
    design.refuse(mistakes)
    return sorted(mixtures, key=lambda mixture: min(row.row for row in mixture[0].rows))


def _unshared_fractions(mixtures: list[list[_Injection]], channels: tuple[str, ...]) -> Iterator[str]:
    held = [{injection.fraction for injection in mixture} for mixture in mixtures]
    if len(channels) == 1 and not set.intersection(*held):
        yield (
            "No fraction was run for every sample, so a change may only reflect the fractionation. "
            "Check the column `fraction`: replicates are numbered under `replicate`."
        )


def _run_names(injections: list[_Injection]) -> list[str]:
    """Pipelines often give every run's files the same names, in a folder of its own."""
    count = Counter(injection.name for injection in injections)
    return unique_names(i.name if count[i.name] == 1 else f"{i.spectra.parent.name}/{i.name}" for i in injections)


def _samples(
    mixtures: Sequence[tuple[DesignRow, ...]], channels: tuple[str, ...], pair: tuple[str, str], reference: str,
    common: str = "",
) -> list[Sample]:  # fmt: skip
    counted: Counter[Hashable] = Counter()
    blocks: dict[Hashable, int] = {}
    biological: dict[Hashable, int] = {}
    samples, both_kinds = [], len({rows[0].enriched for rows in mixtures}) > 1
    for mixture, rows in enumerate(mixtures):
        held, enriched = [], rows[0].enriched
        for row in sorted(rows, key=lambda row: row.row):
            counted[row.condition, enriched] += 1
            held.append((row.condition, row.replicate or str(counted[row.condition, enriched]), row.channel, row.row))
        if (len(held) == 1 and len(channels) > 1) or (common and common not in {row.channel for row in rows}):
            other = pair[1] if held[0][2] != pair[1] else pair[0]
            held.append((reference, f"{held[0][0]}_{held[0][1]}", other, -1))
        mixed = tuple(sorted(each[:2] for each in held)) if len(channels) > 1 else ()
        block = blocks.setdefault((mixed, enriched), len(blocks))
        for position, (condition, replicate, channel, stated_in) in enumerate(held):
            earlier = sum(each[:2] == (condition, replicate) for each in held[:position])
            number = biological.setdefault((block, condition, replicate, earlier), len(biological))
            name, place = f"{condition}_{replicate}" + "_enriched" * (enriched and both_kinds), channels.index(channel)
            samples.append(Sample(name, condition, replicate, place, mixture, number, block, stated_in, enriched))
    return [
        sample._replace(name=name) for sample, name in zip(samples, unique_names(s.name for s in samples), strict=True)
    ]
