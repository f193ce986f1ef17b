"""From the rows of a design to the samples of a time series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tppquant.labels.label import Label
from tppquant.settings import FEW_CHANNELS, Settings, TurnoverSettings
from tppquant.study.design import Design, DesignRow, Layout, lay_out, unique_names
from tppquant.table import first_of_each, text_column


@dataclass(frozen=True)
class Series:
    """Arrays run over samples. A sample is one dish: its fractions and repeated injections are joined."""

    layout: Layout
    sample_of_run: np.ndarray
    names: np.ndarray
    conditions: list[str]
    condition: np.ndarray
    replicate: np.ndarray
    time_hours: np.ndarray
    new: np.ndarray  # the channel of the protein that was made since time 0
    old: np.ndarray
    growth_per_hour: list[float]  # for each condition

    def __len__(self) -> int:
        return len(self.names)

    @property
    def replicated(self) -> np.ndarray:
        """For each condition, whether any of its times has several samples."""
        own = (self.time_hours[(self.condition == at) & (self.time_hours > 0)] for at in range(len(self.conditions)))
        return np.array([len(np.unique(hours)) < len(hours) for hours in own])


def pulsed_pair(design: Design, label: Label, pair: tuple[str, str], reference: str | None) -> tuple[str, str]:
    """The channels that the cells were grown in, the heavier first. The usual pair gives way to a reference."""
    if len(label.channels) > FEW_CHANNELS:
        design.refuse(
            [
                f"a time series has an old and a new form, and at most a reference beside them, but the label has "
                f"{len(label.channels)} channels ({label.description}). Name those that the cells were fed with --label"
            ]
        )
    if reference is None:
        return pair
    if len(label.channels) != 3:
        design.refuse([f"--reference needs a triplex, but the label is {label.description}; --label can name one"])
    lighter, heavier = (name for name in label.channels if name != reference)
    if pair not in (Settings.pair, (heavier, lighter)):
        design.refuse([reference_in_pair(reference, pair)])
    return heavier, lighter


def reference_in_pair(reference: str, pair: tuple[str, str]) -> str:
    return (
        f"the reference {reference} is also in the pair {'/'.join(pair)}. The old and the new protein are the other "
        "two channels, so leave --pair out"
    )


def lay_out_series(
    design: Design, spectra_of: Mapping[Path, Mapping[str, Path]], label: Label, pair: tuple[str, str],
    chosen: TurnoverSettings,
) -> Series:  # fmt: skip
    """A row's `channel`, if it has one, is that of its new protein."""
    _check(design, label, pair)
    design.refuse(
        f"--reference needs two times{f' of {name}' * bool(name)}, since a protein's level in the reference is not "
        "known; time 0 may be one of them"
        for name in design.conditions
        if chosen.reference and len({row.time_hours for row in design.rows if row.condition == name}) < 2
    )
    usual = pair[chosen.new == "light"]
    kinds = {_kind(row, usual): row for row in design.rows}
    # Each condition and time is laid out as a condition of a study whose runs hold one sample each.
    rows = [replace(row, condition=_kind(row, usual), channel="") for row in design.rows]
    layout = lay_out(replace(design, rows=rows), spectra_of, label.channels[:1], pair)
    biological = np.array([sample.biological for sample in layout.samples])
    samples = [layout.samples[first] for first in first_of_each(biological)]
    stated, conditions = [kinds[sample.condition] for sample in samples], design.conditions
    new = [row.channel or usual for row in stated]
    names = (f"{row.condition}_{row.time_hours:g}h_{each.replicate}" for row, each in zip(stated, samples, strict=True))
    return Series(
        layout=layout,
        sample_of_run=biological[[run.mixture for run in layout.runs]],
        names=text_column(unique_names(name.removeprefix("_") for name in names)),
        conditions=conditions,
        condition=np.array([conditions.index(row.condition) for row in stated]),
        replicate=text_column(sample.replicate for sample in samples),
        time_hours=np.array([row.time_hours for row in stated], float),
        new=np.array([label.channels.index(name) for name in new]),
        old=np.array([label.channels.index(pair[name == pair[0]]) for name in new]),
        growth_per_hour=_growth(design, chosen),
    )


def _kind(row: DesignRow, usual: str) -> str:
    return f"{row.condition} at {row.time_hours!r} h".strip() + f", {row.channel}" * (row.channel not in ("", usual))


def _check(design: Design, label: Label, pair: tuple[str, str]) -> None:
    if not label.residues:
        design.refuse([f"half-lives need a label in amino acids, such as SILAC, not this one: {label.description}"])
    rows_of: dict[tuple[Path, str], int] = {}
    design.refuse(
        f"row {row.row}: its run is also in row {first}; a time series has one row for each run"
        for row in design.rows
        if (first := rows_of.setdefault((row.file, row.run.casefold()), row.row)) != row.row
    )
    design.refuse(
        f"row {row.row}: the channel of the new protein is {row.channel}, but the pair is {'/'.join(pair)}"
        for row in design.rows
        if row.channel not in ("", *pair)
    )
    design.refuse(
        f"every time{f' of {name}' * bool(name)} is 0, which says nothing about turnover"
        for name in design.conditions
        if not any(row.time_hours for row in design.rows if row.condition == name)
    )


def _growth(design: Design, chosen: TurnoverSettings) -> list[float]:
    given, names = chosen.doubling_hours, design.conditions
    hours = dict(given) if isinstance(given, tuple) else dict.fromkeys(names, given or np.inf)
    if hours.keys() != set(names):
        known = ", ".join(filter(None, names)) or "none"
        design.refuse([f"--doubling-hours names {', '.join(hours) or 'nothing'}, but the conditions are {known}"])
    return [float(np.log(2) / hours[name]) for name in names]
