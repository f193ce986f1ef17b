"""The result of a time series."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.results.cautions import Caution
from tppquant.settings import Settings, TurnoverSettings
from tppquant.table import Table, rows_of
from tppquant.wording import SIGNIFICANT_Q, counted


@dataclass(frozen=True, kw_only=True)
class Turnover:
    """docs/turnover.md describes the tables."""

    design: Path
    label: str
    label_description: str
    channels: tuple[str, ...]
    residues: str  # the labelled ones, by letter
    settings: Settings
    turnover_settings: TurnoverSettings
    conditions: list[str]  # one empty name if the design has none
    growth_per_hour: list[float]  # that was taken out, for each condition
    proteins: Table = field(repr=False)
    peptides: Table = field(repr=False)
    points: Table = field(repr=False)
    samples: Table = field(repr=False)
    peptide_of_point: np.ndarray = field(repr=False)  # its row in `peptides`
    protein_of_point: np.ndarray = field(repr=False)  # its row in `proteins`; -1 for a shared peptide
    models: list[RunResult] = field(repr=False)
    notes: list[str]
    cautions: list[Caution]
    findings: list[Caution]  # those of the cautions that say the half-lives may be wrong
    rejections: Rejections | None = field(repr=False)  # as they were given
    rejected: int  # measurements
    filter: Filter

    @property
    def pool_measured(self) -> bool:
        return any(self.samples[f"enrichment_{letter}_proteins"].any() for letter in self.residues)

    @property
    def pool_text(self) -> str:
        """The range of each residue's enrichment over the samples."""
        if not self.turnover_settings.correct_recycling:
            return "taken as pure"
        if not self.pool_measured:
            return "not measured, and taken as pure"
        shares = {letter: self.samples[f"enrichment_{letter}"] for letter in self.residues}
        ends = {
            letter: dict.fromkeys(f"{end(own):.0%}" for end in (np.nanmin, np.nanmax)) for letter, own in shares.items()
        }
        return ", ".join(f"{letter} {' to '.join(own)}" for letter, own in ends.items())

    @property
    def series_text(self) -> str:
        hours = np.unique(self.samples["time_hours"])
        span = " to ".join(dict.fromkeys(f"{each:g}" for each in hours[[0, -1]]))
        new = " or ".join(dict.fromkeys(self.samples["new_channel"]))
        samples = counted(len(self.samples["sample"]), "sample")
        return f"{samples}, {counted(len(hours), 'time')} ({span} h), new protein {new}"

    @property
    def growth_text(self) -> str:
        if not any(self.growth_per_hour):
            return "not taken out, so half-lives include dilution by cell division"
        hours = " and ".join(dict.fromkeys(f"{np.log(2) / rate:g}" for rate in self.growth_per_hour if rate))
        return f"taken out, with a doubling time of {hours} h"

    def proteins_in(self, condition: str) -> Table:
        return rows_of(self.proteins, self.proteins["condition"] == condition)

    def median_hours(self, condition: str) -> float | None:
        """Of the half-lives that were measured."""
        hours = self.proteins_in(condition)["half_life_hours"]
        return float(np.nanmedian(hours)) if np.isfinite(hours).any() else None

    def count_changes(self, condition: str) -> tuple[int, int]:
        """How many half-lives are significantly longer than in the first condition, and how many shorter."""
        own = self.proteins_in(condition)
        called = own["q_value"] < SIGNIFICANT_Q
        return int(np.sum(called & (own["change_ci_low"] > 0))), int(np.sum(called & (own["change_ci_high"] < 0)))
