"""What a study of several runs gave, and its tables. docs/compare.md describes the columns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine.measurement import Evidence, RunResult
from tppquant.identifications.filtering import Filter
from tppquant.identifications.rejections import Rejections
from tppquant.results.cautions import Caution
from tppquant.results.columns import STATUS_TEXTS, channel_column
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.names import NamedResult
from tppquant.results.standards import Spiked
from tppquant.robust import group_median
from tppquant.rollup.centre import median_shift
from tppquant.rollup.reasons import Reason
from tppquant.settings import Settings, StudySettings
from tppquant.study.alignment import Alignment
from tppquant.study.contrasts import Contrast
from tppquant.study.design import Layout
from tppquant.study.ions import Ions, mobility_column
from tppquant.study.matching import Matched
from tppquant.study.matrix import Matrix
from tppquant.table import Table, rows_of, stacked_tables, text_column
from tppquant.wording import SIGNIFICANT_Q

HIT_FOLD = 4  # the usual threshold of a competition screen: three quarters of the site are taken


def _no_codes() -> np.ndarray:
    return np.zeros(0, np.uint8)


class SearchedModification(NamedTuple):
    name: str  # Unimod's, or the signed mass
    site: str  # a residue, or "n" / "c" for a terminus
    variable: bool


class SiteMeasurements(NamedTuple):
    """A row for each measurement of an ion that has a site, in the order of the measurements."""

    site: np.ndarray  # rows of `site_matrix`
    measurement: np.ndarray  # rows of `measurements`
    counts: np.ndarray  # bool: the site's value in that run rests on it


class Refits(Protocol):
    def evidence(self, row: int) -> tuple[Evidence, np.ndarray]:
        """Of one measurement, from its spectra; and the monoisotopic m/z of its channels."""


@dataclass(frozen=True, kw_only=True)
class Comparison(NamedResult):
    """The changes between a study's conditions. `pandas.DataFrame(result.proteins)` takes any table as it is."""

    design: Path
    label: str
    label_description: str
    channels: tuple[str, ...]
    settings: Settings
    study_settings: StudySettings
    contrasts: list[Contrast]
    proteins: Table
    protein_matrix: Table
    peptide_matrix: Table
    measurements: Table
    samples: Table
    runs: Table
    models: list[RunResult]
    alignments: list[Alignment]  # of the runs that could be aligned
    notes: list[str]
    modifications: list[SearchedModification] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list, repr=False)  # as the report shows them
    findings: list[Caution] = field(default_factory=list)  # those of the cautions that say the ratios may be wrong
    rejections: Rejections | None = field(default=None, repr=False)  # as they were given
    filter: Filter = Filter()  # noqa: RUF009 (it is immutable)
    fasta: Path | None = None
    sites: Table | None = field(default=None, repr=False)  # with a FASTA file, or positions in the searches
    site_matrix: Table | None = field(default=None, repr=False)  # as `sites`: a row for each, in every sample
    site_changes: Table | None = field(default=None, repr=False)  # likewise, in every contrast
    blocks: tuple[str, ...] = ()  # the design's columns that were fitted beside the conditions
    assumed_channel: str = ""  # of the samples against a common reference, if the design does not state it
    # By contrast, with enriched and whole-proteome runs: how far the typical site lies from the typical protein.
    enriched_log2_offsets: dict[str, float] = field(default_factory=dict)
    spiked: Spiked | None = None  # if the samples have spiked standards
    amounts: Table | None = field(default=None, repr=False)  # of proteins in samples, with a table of the standards
    # Codes of `Reason`, which are 0 for what counts: why each row of `peptide_matrix` and of `measurements` does not
    # count for its protein, and why each row of `measurements` does not count for its site.
    ion_reasons: np.ndarray = field(default_factory=_no_codes, repr=False)
    measurement_reasons: np.ndarray = field(default_factory=_no_codes, repr=False)
    site_reasons: np.ndarray | None = field(default=None, repr=False)
    site_of_ion: np.ndarray | None = field(default=None, repr=False)  # rows of `site_matrix`, or -1
    rejected_rows: list[np.ndarray] = field(default_factory=list, repr=False)
    refits: Refits | None = field(default=None, repr=False, compare=False)

    @property
    def site_measurements(self) -> SiteMeasurements | None:
        """What each site rests on; None without sites."""
        if self.site_of_ion is None or self.site_reasons is None:
            return None
        site = self.site_of_ion[self.measurements["ion"]]
        rows = np.flatnonzero(site >= 0)
        return SiteMeasurements(site[rows], rows, self.site_reasons[rows] == Reason.COUNTS)

    def rejected_measurements(self) -> list[np.ndarray]:
        """For each of `rejections.decisions`, the rows of `measurements` that it rejects."""
        return self.rejected_rows

    @property
    def rejected_peaks(self) -> int:
        """A transfer that found a rejected peak again is listed too, but is no further one."""
        table = self.measurements
        return len(set(zip(*(table[name][table["rejected"]].tolist() for name in ("run", "ion")), strict=True)))

    @property
    def protein_samples(self) -> Table:
        """The rows of `samples` that have protein amounts: not the enriched ones, if there are others."""
        return rows_of(
            self.samples, np.array([f"log2_{name}" in self.protein_matrix for name in self.samples["sample"]])
        )

    @property
    def assumption_text(self) -> str:
        """Empty unless a channel was assumed."""
        return f"the samples are taken to be {self.assumed_channel}, as the design has no `channel`" * bool(
            self.assumed_channel
        )


def log2_interval(rows: Table) -> tuple[np.ndarray, np.ndarray]:
    """In a table of sites, `ci_low` and `ci_high` are those of a ratio."""
    return rows.get("log2_ci_low", rows["ci_low"]), rows.get("log2_ci_high", rows["ci_high"])


def count_calls(table: Table, contrast: Contrast) -> tuple[int, int]:
    """How many proteins or sites went up and how many down. One that has only a bound is called by that."""
    called = (table["contrast"] == contrast.name) & (table["q_value"] < SIGNIFICANT_Q)
    low, high = log2_interval(table)
    return int((called & (low > 0)).sum()), int((called & (high < 0)).sum())


def count_hits(sites: Table, contrast: Contrast) -> tuple[int, int]:
    """How many sites lie beyond `HIT_FOLD` upward and downward, by their ratio or else by their bound."""
    own, change, least = sites["contrast"] == contrast.name, sites["log2_fold_change"], np.log2(HIT_FOLD)
    low, high = (np.where(np.isnan(change), sites[end], change)[own] for end in ("log2_ci_low", "log2_ci_high"))
    return int((low > least).sum()), int((high < -least).sum())


def count_any_changes(table: Table, contrast: Contrast) -> int | None:
    """How many proteins or sites differ between any conditions; None without that test. Any contrast's rows say it."""
    if "any_change_q_value" not in table or np.isnan(table["any_change_q_value"]).all():
        return None
    return int(((table["contrast"] == contrast.name) & (table["any_change_q_value"] < SIGNIFICANT_Q)).sum())


def protein_columns(ions: Ions, peptides: np.ndarray) -> Table:
    return {
        "protein": text_column(protein.name for protein in ions.proteins),
        "indistinguishable": text_column(";".join(protein.indistinguishable) for protein in ions.proteins),
        "peptides": peptides,
    }


def change_table(proteins: Table, contrasts: list[Contrast], changes: list[Table]) -> Table:
    names = {name: proteins[name] for name in ("protein", "indistinguishable")}
    named = [{"contrast": np.full(len(names["protein"]), contrast.name, object)} for contrast in contrasts]
    return stacked_tables([names | contrast | change for contrast, change in zip(named, changes, strict=True)])


def ion_columns(ions: Ions, matched: Matched) -> Table:
    features, names = matched.features, [protein.name for protein in ions.proteins]
    return {
        **_identity(ions),
        "mz": ions.precursors.mass_da[:, 0] / ions.precursors.charge + PROTON_DA,
        "retention_seconds": group_median(features.ion[features.used], features.apex_seconds[features.used], len(ions)),
        "protein": text_column([*names, ""])[ions.protein],
        "proteins": text_column(";".join(names[owner] for owner in owners) for owners in ions.owners),
    }


def sample_column_names(layout: Layout) -> list[str]:
    return [f"{prefix}log2_{sample.name}" for prefix in ("", "raw_") for sample in layout.samples]


def sample_columns(layout: Layout, normalised: np.ndarray, raw: np.ndarray) -> Table:
    return dict(zip(sample_column_names(layout), map(np.ascontiguousarray, (*normalised.T, *raw.T)), strict=True))


def measurement_table(ions: Ions, matched: Matched, layout: Layout, channels: tuple[str, ...]) -> Table:
    features, areas = matched.features, matched.features.areas
    raised = sum((flag << bit for bit, flag in enumerate(matched.flags.values())), np.zeros(len(areas), np.int64))
    flag_texts = text_column(
        ";".join(name for bit, name in enumerate(matched.flags) if code >> bit & 1)
        for code in range(2 ** len(matched.flags))
    )
    table = {
        "run": text_column(run.name for run in layout.runs)[features.run],
        "ion": features.ion,
        **{name: column[features.ion] for name, column in _identity(ions).items()},
        "source": text_column(["identified", "transferred"])[1 * features.transferred],
        "status": STATUS_TEXTS[areas.status],
        "flags": flag_texts[raised],
        "used": features.used,
        "transfer_q_value": features.transfer_q_value,
        "apex_seconds": features.apex_seconds,
        **mobility_column(areas),
        **{name: getattr(areas, name) for name in ("fwhm_seconds", "error_ppm", "quality", "interference")},
    }
    for number, channel in enumerate(channels):
        table |= {channel_column(channel, name): getattr(areas, name)[:, number] for name in ("area", "height")}
    table["rejected"] = features.rejected
    if features.origins:
        table |= {"spectrum": features.origins.spectrum, "sought_seconds": features.origins.seconds}
    order = features.table_order()
    return {name: table.pop(name)[order] for name in list(table)}  # never two whole tables


def amount_columns(matrix: Matrix) -> Table:
    """Of `sample_table`."""
    return {
        "ions": np.isfinite(matrix.raw).sum(axis=0),
        "log2_shift": np.array([median_shift(column) for column in (matrix.raw - matrix.normalised).T]),
    }


def sample_table(layout: Layout, amounts: Table, channels: tuple[str, ...]) -> Table:
    runs_of: dict[int, list[str]] = {}
    for run in layout.runs:
        runs_of.setdefault(run.mixture, []).append(run.name)
    return {
        "sample": text_column(sample.name for sample in layout.samples),
        "condition": text_column(sample.condition for sample in layout.samples),
        "replicate": text_column(sample.replicate for sample in layout.samples),
        "channel": text_column(channels[sample.channel] for sample in layout.samples),
        "mixture": np.array([sample.mixture + 1 for sample in layout.samples]),
        "runs": text_column(";".join(runs_of[sample.mixture]) for sample in layout.samples),
        **amounts,
        **_kinds([sample.enriched for sample in layout.samples]),
        **{
            f"block_{name}": text_column(cells.get(each.row, "") for each in layout.samples)
            for name, cells in layout.factors.items()
        },
    }


def _kinds(enriched: list[bool]) -> Table:
    return {"enriched": np.array(enriched)} if any(enriched) else {}


def run_table(layout: Layout, runs: list[MeasuredRun], matched: Matched) -> Table:
    features = matched.features

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(features.run[chosen], minlength=len(runs))

    return {
        "run": text_column(run.name for run in layout.runs),
        "file": text_column(str(run.search) for run in layout.runs),
        "spectra": text_column(str(run.spectra) for run in layout.runs),
        "mixture": np.array([run.mixture + 1 for run in layout.runs]),
        "fraction": np.array([run.fraction for run in layout.runs]),
        "identified": count(features.used & ~features.transferred),
        "flagged": count(np.any([np.zeros_like(features.used), *matched.flags.values()], axis=0)),
        "transfer_candidates": matched.transfer_candidates,
        "transferred": count(features.transferred),
        "decoy_transfers": matched.decoy_transfers,
        "offset_ppm": np.array([np.median(run.models[0].model.offset_ppm) if run.models else np.nan for run in runs]),
        "alignment_sd_seconds": np.array(
            [matched.alignments[run].sd_seconds if run in matched.alignments else np.nan for run in range(len(runs))]
        ),
        **_kinds([run.enriched for run in layout.runs]),
    }


def _identity(ions: Ions) -> Table:
    columns = {
        "peptide": text_column(ions.sequences),
        "modified_peptide": text_column(ions.forms),
        "charge": ions.precursors.charge,
    }
    return columns | ({"faims_volts": ions.faims_volts} if np.isfinite(ions.faims_volts).any() else {})
