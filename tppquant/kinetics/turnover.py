"""The result of a time series, and its tables. docs/turnover.md describes the columns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.kinetics.curves import Curves
from tppquant.kinetics.half_lives import difference, half_life_table
from tppquant.kinetics.points import Peptides, Points
from tppquant.kinetics.pool import Pool
from tppquant.kinetics.reference import Balance
from tppquant.kinetics.reference_tables import balance_columns, synthesis_as_half_lives
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Estimates
from tppquant.results.cautions import Caution
from tppquant.results.columns import STATUS_TEXTS
from tppquant.results.names import NamedResult
from tppquant.robust import Z95
from tppquant.rollup.ratios import has_evidence
from tppquant.settings import Settings, TurnoverSettings
from tppquant.status import Status
from tppquant.study.comparison import Refits
from tppquant.study.ions import Ions
from tppquant.table import Table, first_of_each, rows_of, text_column
from tppquant.wording import SIGNIFICANT_Q, counted, span

UNSTEADY_FOLD = 1.25
_POINT_STATUSES = np.array(["quantified", "old_only", "new_only", *STATUS_TEXTS[Status.LOWER_BOUND + 1 :]], object)


@dataclass(frozen=True, kw_only=True)
class Turnover(NamedResult):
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
    fasta: Path | None = None
    refits: Refits | None = field(default=None, repr=False, compare=False)  # by the rows of `points`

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
        parts = []
        for letter in self.residues:
            ends = (f"{end(self.samples[f'enrichment_{letter}']):.0%}" for end in (np.nanmin, np.nanmax))
            parts.append(f"{letter} {' to '.join(dict.fromkeys(ends))}")
        return ", ".join(parts)

    @property
    def series_text(self) -> str:
        hours = np.unique(self.samples["time_hours"])
        ends = span(hours.tolist(), "{:g}".format)
        new = " or ".join(dict.fromkeys(self.samples["new_channel"]))
        samples = counted(len(self.samples["sample"]), "sample")
        return f"{samples}, {counted(len(hours), 'time')} ({ends} h), new protein {new}"

    @property
    def reference(self) -> str | None:
        """The channel that holds one constant sample, if one was named."""
        return self.turnover_settings.reference

    @property
    def mixing_text(self) -> str:
        """With a reference: the range of the cells over it."""
        mixing = self.samples["cells_to_reference"]
        if np.isnan(mixing).all():
            return "taken as mixed 1:1"
        ends = span(mixing[~np.isnan(mixing)].tolist(), "{:.2f}".format)
        return f"the cells were {ends} times the reference, which is taken out"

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
        return self._count_calls(condition, "")

    def count_synthesis_changes(self, condition: str) -> tuple[int, int]:
        """With a reference: how many are made significantly faster than in the first condition, and how many slower."""
        return self._count_calls(condition, "synthesis_")

    def count_unsteady(self, condition: str) -> tuple[int, int]:
        """With a reference: how many are surely made `UNSTEADY_FOLD` faster than they are lost, and how many slower."""
        low, high = (self.proteins_in(condition)[f"synthesis_to_loss_ci_{end}"] for end in ("low", "high"))
        return int(np.sum(low > UNSTEADY_FOLD)), int(np.sum(high < 1 / UNSTEADY_FOLD))

    def _count_calls(self, condition: str, prefix: str) -> tuple[int, int]:
        own = self.proteins_in(condition)
        q_value, low, high = (own[prefix + name] for name in ("q_value", "change_ci_low", "change_ci_high"))
        return int(np.sum((q_value < SIGNIFICANT_Q) & (low > 0))), int(np.sum((q_value < SIGNIFICANT_Q) & (high < 0)))


def protein_table(series: Series, ions: Ions, points: Points, curves: Curves, balance: Balance | None = None) -> Table:
    """A row for each protein in each condition."""
    conditions, groups = len(series.conditions), len(curves.quality)
    rows = np.flatnonzero(has_evidence(curves.rates.status) & (curves.protein >= 0))
    protein, peptide = curves.protein[rows], points.peptide[rows]

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(protein[chosen], minlength=groups)

    def each(values: list) -> np.ndarray:
        return np.repeat(np.array(values, object if isinstance(values[0], str) else None), conditions)

    first = first_of_each(protein, peptide)
    table = {
        "protein": each([protein.name for protein in ions.proteins]),
        **_half_lives(series, curves.protein_rates),
        "quality": curves.quality,
        "r_squared": curves.r_squared,
        "peptides": count(first),
        "outliers": count(first[curves.peptide_outlier[(peptide * conditions + protein % conditions)[first]]]),
        "points": count(curves.rates.status[rows] == Status.QUANTIFIED),
        "bounds": count(curves.rates.status[rows] != Status.QUANTIFIED),
        "times": count(first_of_each(protein, series.time_hours[points.sample[rows]])),
        "indistinguishable": each([";".join(protein.indistinguishable) for protein in ions.proteins]),
        "contaminant": each([protein.contaminant for protein in ions.proteins]),
    }
    if conditions > 1:
        table |= _tests(series, table, protein[first], peptide[first])
    if balance:
        table |= balance_columns(balance, table["status"])
    if balance and conditions > 1:
        made = np.flatnonzero(has_evidence(balance.new_to_reference.status) & (series.time_hours[points.sample] > 0))
        row, own = curves.protein[made], points.peptide[made]
        once = first_of_each(row, own)
        points_of, peptides_of = (np.bincount(each, minlength=groups) for each in (row, row[once]))
        counts = {"points": points_of, "bounds": 0 * points_of, "peptides": peptides_of}
        tests = _tests(series, synthesis_as_half_lives(table) | counts, row[once], own[once])
        table |= {f"synthesis_{name}": column for name, column in tests.items() if name != "versus"}
    return table


def _half_lives(series: Series, rates: Estimates) -> Table:
    condition = np.arange(len(rates.status)) % len(series.conditions)
    growth = np.array(series.growth_per_hour)[condition]
    return {"condition": text_column(series.conditions)[condition], **half_life_table(rates, growth)}


def _tests(series: Series, table: Table, row: np.ndarray, peptide: np.ndarray) -> Table:
    """Each condition against the first; and the first against the second, if that is the only other."""
    conditions, columns = len(series.conditions), dict[str, np.ndarray]()
    versus, first = np.full(len(table["protein"]), "", object), rows_of(table, slice(0, None, conditions))
    for number in range(1, conditions):
        own = rows_of(table, slice(number, None, conditions))
        both = (row % conditions == number) & np.isin(peptide, peptide[row % conditions == 0])
        # A peptide that strays from its protein does so in both conditions.
        paired = np.bincount(row[both] // conditions, minlength=len(own["protein"])) > 0
        witnesses = np.minimum(*(np.where(paired, t["points"] + t["bounds"], t["peptides"]) for t in (own, first)))
        found = difference(own, first, witnesses, bool(series.replicated[[0, number]].all()))
        for at, other, result in [(number, 0, found), *[(0, 1, found.reversed())] * (conditions == 2)]:
            versus[at::conditions] = series.conditions[other]
            for name, column in result._asdict().items():
                columns.setdefault(name, np.full(len(versus), np.nan))[at::conditions] = column
    return {"versus": versus} | columns


def peptide_table(
    series: Series, ions: Ions, peptides: Peptides, points: Points, curves: Curves
) -> tuple[Table, np.ndarray]:
    """A row for each peptide in each condition that has it, and each point's row."""
    conditions = len(series.conditions)
    rows, of_point = np.unique(points.peptide * conditions + series.condition[points.sample], return_inverse=True)
    ion = peptides.ion[rows // conditions]
    table = {
        "modified_peptide": text_column(ions.forms)[ion],
        "proteins": text_column(";".join(ions.proteins[owner].name for owner in ions.owners[at]) for at in ion),
        **rows_of(_half_lives(series, curves.peptide_rates), rows),
        "outlier": curves.peptide_outlier[rows],
        "sites": peptides.sites.sum(axis=1)[rows // conditions],
    }
    return table, of_point


def point_table(series: Series, of_peptide: Table, points: Points, curves: Curves, measured: Table) -> Table:
    """`of_peptide` has each point's row of the peptides, and `measured` describes its best measurement."""
    names = ("new_to_old", "ci_low", "ci_high", "replaced", "replaced_ci_low", "replaced_ci_high")
    return {
        **{name: of_peptide[name] for name in ("modified_peptide", "proteins", "condition")},
        "sample": series.names[points.sample],
        "time_hours": series.time_hours[points.sample],
        "status": _POINT_STATUSES[points.new_to_old.status],
        **dict(zip(names, (*points.new_to_old[1:], *curves.replaced[1:]), strict=True)),
        "censored": has_evidence(curves.rates.status) & (curves.rates.status != Status.QUANTIFIED),
        "agrees": curves.agrees,
        **measured,
    }


def sample_table(series: Series, channels: tuple[str, ...], letters: str, points: Points, pool: Pool) -> Table:
    runs = text_column(run.name for run in series.layout.runs)
    table = {
        "sample": series.names,
        "condition": text_column(series.conditions)[series.condition],
        "time_hours": series.time_hours,
        "replicate": series.replicate,
        "new_channel": text_column(channels)[series.new],
        "runs": text_column(";".join(runs[series.sample_of_run == sample]) for sample in range(len(series))),
        "peptides": np.bincount(points.sample[has_evidence(points.new_to_old.status)], minlength=len(series)),
    }
    enrichment = np.where(series.time_hours[:, None] > 0, pool.enrichment.share, np.nan)
    for at, letter in enumerate(letters):
        share, margin = enrichment[:, at], Z95 * pool.enrichment.sd[:, at]
        table |= {
            f"enrichment_{letter}": share,
            f"enrichment_{letter}_ci_low": np.maximum(share - margin, 0),
            f"enrichment_{letter}_ci_high": np.minimum(share + margin, 1),
            f"enrichment_{letter}_proteins": pool.enrichment.proteins[:, at],
            f"baseline_{letter}": pool.baseline.share[:, at],
        }
    return table
