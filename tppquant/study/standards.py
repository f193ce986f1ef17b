"""A study of samples with spiked standards: only those link its runs, and they give each sample's amounts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tppquant.identifications.standards import Standards
from tppquant.labels.standards import Spike, among, joined_spikes
from tppquant.ratio.areas import Estimates
from tppquant.results.cautions import Caution
from tppquant.results.columns import MAIN_PAIR, ratio_table, shared_table, table_ratios
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.proteins import join_peptides
from tppquant.results.standards import (
    Spiked,
    amount_columns,
    disagreeing_cautions,
    listed_table,
    missing_cautions,
    speaks_for_protein,
    spiked_notes,
    standard_fmol,
    without_toss_ups,
)
from tppquant.robust import group_median
from tppquant.rollup.ratios import has_evidence, highest_trust, roll_up_peaks, typical_error
from tppquant.rollup.standards import common_amounts, is_modified, lacks_standard
from tppquant.settings import StudySettings
from tppquant.status import Status
from tppquant.study.causes import has_own_ions
from tppquant.study.changes import Changes
from tppquant.study.comparison import measurement_table
from tppquant.study.design import Design, Layout
from tppquant.study.ions import Features, Ions
from tppquant.study.matching import Matched
from tppquant.table import Table, first_of_each, numbered, rows_of, stacked_tables, text_column

_LEAST_SPIKED_SHARE = 1 / 3  # of the runs; one whose sample lacks the proteins cannot be recognised


class _Levels(NamedTuple):
    """What makes a protein's standards comparable, where they were added in different amounts."""

    protein: np.ndarray  # of each ion; -1 unless it is an unmodified standard of one protein
    common_fmol: np.ndarray  # for each protein; in no unit if the standards were not named
    factor: np.ndarray  # on each ion's heavy/light


@dataclass(frozen=True)
class SpikedStudy:
    spike: Spike
    standards: Standards | None
    channels: tuple[str, ...]

    @classmethod
    def of(
        cls, runs: list[MeasuredRun], standards: Standards | None, channels: tuple[str, ...]
    ) -> "SpikedStudy | None":
        """None for any other study."""
        spikes = [run.spike for run in runs]
        spike = joined_spikes(spikes)
        if spike is None or len(runs) - spikes.count(None) < _LEAST_SPIKED_SHARE * len(runs):
            return None
        return cls(spike, standards, channels)

    def design(self, design: Design) -> Design:
        """A row without a channel is the sample, and not the standards."""
        rows = [replace(row, channel=row.channel or self.spike.sample_channel) for row in design.rows]
        files = {row.file for row in rows if row.channel == self.spike.sample_channel}
        design.refuse(
            f"row {row.row}: the {row.channel} channel holds the standards; the sample is {self.spike.sample_channel}"
            for row in rows
            if row.file not in files
        )
        return replace(design, rows=rows)

    def settings(self, chosen: StudySettings) -> StudySettings:
        """The spiked proteins were chosen for their interest, and are no unchanged majority."""
        return chosen if chosen.normalise_on else replace(chosen, normalise="none")

    def changes(
        self, find_changes: Callable[[Ions, Matched, Features], Changes], ions: Ions, matched: Matched,
        other_peaks: Features, layout: Layout,
    ) -> Changes:  # fmt: skip
        """What `find_changes` makes of the standards alone, with the amounts among its tables."""
        levels = self._levels(ions, matched.features)
        levelled = replace(matched, features=self._levelled(matched.features, levels))
        standards = replace(ions, protein=levels.protein)
        changes = find_changes(standards, levelled, self._levelled(other_peaks, levels))
        tables, cautions, notes = self._answer(ions, matched.features, other_peaks, layout, levels)
        tables["measurements"] = measurement_table(ions, matched, layout, self.channels)  # as they were measured
        proteins, lacking = changes.tables["proteins"], np.tile(~has_own_ions(standards), len(changes.contrasts))
        tables["proteins"] = proteins | {"status": np.where(lacking, Status.NO_STANDARD.text, proteins["status"])}
        return changes._replace(
            tables=changes.tables | tables, cautions=changes.cautions + cautions, notes=changes.notes + notes
        )

    def _levelled(self, features: Features, levels: _Levels) -> Features:
        """As if a protein's standards had been added in one amount. A peak that lacks its standard is not used."""
        factor = np.ones((len(features), 2))
        factor[:, self.channels.index("heavy")] = levels.factor[features.ion]
        areas = {name: getattr(features.areas, name) * factor for name in ("area", "area_low", "area_high", "height")}
        lacking = (levels.protein[features.ion] >= 0) & lacks_standard(self._ratios(features).status, self.spike.heavy)
        return replace(features, areas=replace(features.areas, **areas), used=features.used & ~lacking)

    def _answer(
        self, ions: Ions, features: Features, other_peaks: Features, layout: Layout, levels: _Levels
    ) -> tuple[dict[str, Any], list[Caution], list[str]]:
        """The fields of a `Comparison`, cautions and notes."""
        forms, counted = text_column(ions.forms), levels.protein
        standard = among(forms, self.spike.forms)
        peaks = Features.joined([each.take(standard[each.ion]) for each in (features, other_peaks)])
        mixture = np.array([run.mixture for run in layout.runs])[peaks.run]
        listed, amounts = [], []
        for sample in layout.samples:
            if self.channels[sample.channel] == self.spike.sample_channel:
                peptides, proteins = self._sample(ions, peaks.take(mixture == sample.mixture), levels)
                amounts.append(_of_sample(sample.name, sample.condition, proteins))
                if self.standards:
                    own = listed_table(self.standards, self.spike, peptides)
                    listed.append(_of_sample(sample.name, sample.condition, own))
        table = stacked_tables(amounts)
        cautions = list(disagreeing_cautions(table["protein"], table["outliers"], table["log2_spread"]))
        found = np.zeros(len(ions), bool)
        found[peaks.ion[peaks.used & ~lacks_standard(self._ratios(peaks).status, self.spike.heavy)]] = True
        spiked = Spiked(self.spike.channel, len(set(forms[found])), len(set(counted[found]) - {-1}))
        if self.standards:
            spiked = replace(spiked, path=self.standards.path, table=stacked_tables(listed))
            cautions += missing_cautions(stacked_tables(listed))
        notes = [
            *(self.standards.notes if self.standards else ()),
            *spiked_notes(spiked, sorted(set(forms[found & (counted < 0)]))),
            "Only proteins with a standard are compared. For the others, compare again with --label none.",
        ]
        return {"spiked": spiked, "amounts": table if self.standards else None}, cautions, notes

    def _sample(self, ions: Ions, peaks: Features, levels: _Levels) -> tuple[Table, Table]:
        """Its peptides and its proteins, rolled up as those of a single run are."""
        forms, first, peptide = np.unique(text_column(ions.forms)[peaks.ion], return_index=True, return_inverse=True)
        ion, ratios, count = peaks.ion[first], self._ratios(peaks), len(forms)
        flagged = has_evidence(ratios.status) & ~peaks.used
        ratios.status[flagged] = Status.NO_SIGNAL
        ratios.status[peaks.rejected] = Status.REJECTED
        peaks = replace(peaks, trust=peaks.trust * ~peaks.rejected)
        shared = peaks.areas.shared_error(*map(self.channels.index, MAIN_PAIR))
        error = typical_error(peptide, count, ratios, shared)
        peak = np.unique(np.column_stack([peaks.run, peaks.peak, peptide]), axis=0, return_inverse=True)[1].ravel()
        charge = ions.precursors.charge[peaks.ion]
        joined = roll_up_peaks(peptide, count, ratios.narrowed(shared), peaks.trust, peak, charge).widened(error)
        names = text_column(protein.name for protein in ions.proteins)
        peptides = {"modified_peptide": forms, "proteins": text_column(";".join(names[ions.owners[at]]) for at in ion)}
        peptides |= ratio_table(joined, MAIN_PAIR) | shared_table(error, MAIN_PAIR)

        _, common_fmol, factor = levels
        rows = np.flatnonzero(speaks_for_protein(forms, joined.status, self.spike) & (ions.protein[ion] >= 0))
        trust, protein = highest_trust(peptide, count, peaks.trust)[rows], ions.protein[ion[rows]]
        rollup = join_peptides(protein, len(names), peptides, MAIN_PAIR, rows, trust, factor=factor[ion[rows]])
        proteins = {"protein": names}
        if self.standards:
            fmol = standard_fmol(forms, self.spike, self.standards)
            peptides |= amount_columns(table_ratios(peptides, MAIN_PAIR), fmol, self.spike.heavy)
            rollup.ratios.status[np.bincount(protein, minlength=len(names)) == 0] = Status.NO_SIGNAL
            rejected = np.isin(np.arange(len(names)), levels.protein[ion[joined.status == Status.REJECTED]])
            rollup.ratios.status[rejected & (rollup.ratios.status == Status.NO_SIGNAL)] = Status.REJECTED
            proteins |= amount_columns(rollup.ratios, common_fmol, self.spike.heavy)
        proteins |= {
            "standards": np.bincount(protein, minlength=len(names)),
            "outliers": np.bincount(protein[rollup.outlier], minlength=len(names)),
            "log2_spread": rollup.log2_spread,
        }
        proteins = without_toss_ups(proteins) if self.standards else proteins
        return peptides, rows_of(proteins, np.isfinite(common_fmol))

    def _ratios(self, features: Features) -> Estimates:
        return features.areas.ratios(*map(self.channels.index, MAIN_PAIR))

    def _levels(self, ions: Ions, features: Features) -> _Levels:
        forms = text_column(ions.forms)
        protein = np.where(among(forms, self.spike.forms) & ~is_modified(forms), ions.protein, -1)
        _, first, peptide = np.unique(forms, return_index=True, return_inverse=True)
        if self.standards:
            fmol = standard_fmol(forms[first], self.spike, self.standards)
        else:
            fmol = self._relative_amounts(features.take(features.used & (protein[features.ion] >= 0)), protein, peptide)
        protein[np.isnan(fmol[peptide])] = -1
        own, factor = protein[first] >= 0, np.ones(len(first))
        common_fmol, factor[own] = common_amounts(protein[first][own], len(ions.proteins), fmol[own], self.spike.heavy)
        return _Levels(protein, common_fmol, factor[peptide])

    def _relative_amounts(self, features: Features, protein: np.ndarray, peptide: np.ndarray) -> np.ndarray:
        """Of each peptide's standard, over its protein's most often measured one. The two arrays are by ion.

        NaN for one that never had a ratio in a run with that: its amount would pass for a change between the runs.
        """
        features = features.take(self._ratios(features).status == Status.QUANTIFIED)
        log_ratio = np.log(self._ratios(features).value) * (1 if self.spike.heavy else -1)
        own, owner, peptides = peptide[features.ion], protein[features.ion], int(peptide.max()) + 1
        cell = numbered(zip(owner.tolist(), features.run.tolist(), strict=True))
        order = np.lexsort((own, -np.bincount(own, minlength=peptides)[own]))
        leads = np.isin(own, own[order[first_of_each(owner[order])]])
        over_leader = log_ratio - group_median(cell[leads], log_ratio[leads], len(cell))[cell]
        linked = np.isfinite(over_leader)
        amount = np.exp(group_median(own[linked], over_leader[linked], peptides))
        amount[peptide[~np.isin(protein, owner)]] = 1.0  # a protein with bounds alone
        return amount


def _of_sample(sample: str, condition: str, table: Table) -> Table:
    rows = len(next(iter(table.values())))
    return {"sample": np.full(rows, sample, object), "condition": np.full(rows, condition, object)} | table
