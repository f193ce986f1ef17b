"""The results with peptide and protein tables, made from a table of PSMs. docs/outputs.md describes the columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.engine.drawings import Evidence
from tppquant.identifications.proteins import InferredProtein
from tppquant.identifications.standards import Standards
from tppquant.labels.biological_forms import biological_forms
from tppquant.labels.standards import Spike, among
from tppquant.ratio.areas import Estimates, best_first, scaled
from tppquant.results.cautions import Caution, disagreement_cautions
from tppquant.results.columns import (
    MAIN_PAIR,
    NORMALISED_RATIO,
    RATIO,
    Pair,
    channel_column,
    channels_of,
    marked,
    ratio_table,
    shared_columns,
    shared_table,
    table_pairs,
    table_ratios,
    table_shared,
)
from tppquant.results.names import NamedResult
from tppquant.results.psms import PeptideResult
from tppquant.results.standards import (
    Spiked,
    amount_columns,
    disagreeing_cautions,
    listed_table,
    lone_pair_notes,
    missing_cautions,
    recognised_spike,
    speaks_for_protein,
    spiked_notes,
    standard_fmol,
    table_measurements,
    without_toss_ups,
)
from tppquant.robust import Z95
from tppquant.rollup.centre import MIN_PROTEINS_TO_NORMALISE, find_centre
from tppquant.rollup.grouping import Members, link_peptides, second_spellings
from tppquant.rollup.ratios import (
    Rollup,
    has_evidence,
    highest_trust,
    join_peaks,
    outnumbered_as_bounds,
    psm_trust,
    roll_up,
    scale_error,
    typical_error,
)
from tppquant.rollup.reasons import Reason, with_causes
from tppquant.rollup.significance import empirical_null_test
from tppquant.rollup.sites import SitePsms, set_aside
from tppquant.rollup.standards import common_amounts, is_modified, lacks_standard
from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.table import Table, first_of_each, ranked, rows_of, text_column


@dataclass(frozen=True, kw_only=True)
class ProteinResult(NamedResult):
    """What the protein step made of the ratios in annotated pepXML files."""

    protxml: Path
    pepxmls: list[Path]
    pair: tuple[str, str]  # the channels that the table calls heavy and light, as `Settings.pair` chose them
    proteins: Table = field(repr=False)
    notes: list[str]
    cautions: list[Caution] = field(default_factory=list, repr=False)
    corrected_psms: int = 0  # that took a correction from TPP's viewer
    rejected_psms: int = 0
    spiked: Spiked | None = None  # if the sample has spiked standards


@dataclass(frozen=True, kw_only=True)
class Quantification(NamedResult, PeptideResult):
    """The ratios of one search. `pandas.DataFrame(result.proteins)` takes any of the three tables as it is."""

    protxml: Path | None
    peptides: Table = field(repr=False)
    proteins: Table = field(repr=False)
    peptide_of_psm: np.ndarray = field(repr=False)  # rows of the peptides table
    members: Members = field(repr=False)
    # By row of the psms table, for the best PSM of a chromatographic peak. Other PSMs with that `peak` share it.
    evidence: dict[int, Evidence] = field(default_factory=dict, repr=False)
    peaks_without_evidence: int = 0  # measured, but left out to keep within the limit that was asked for
    fasta: Path | None = None
    sites: Table | None = field(default=None, repr=False)  # with a FASTA file, or positions in the search
    peptide_of_site: np.ndarray | None = field(default=None, repr=False)  # one of each site's rows in `peptides`
    spiked: Spiked | None = None  # if the sample has spiked standards
    site_psms: SitePsms | None = field(default=None, repr=False)  # with `sites`


class Summaries(NamedTuple):
    peptides: Table
    proteins: Table
    peptide_of_psm: np.ndarray
    members: Members
    peptide_trust: np.ndarray  # the chance that each was rightly identified and fitted
    spike: Spike | None = None


class _Peptides(NamedTuple):
    table: Table
    of_psm: np.ndarray
    trust: np.ndarray
    decided: dict[str, np.ndarray]  # how many of its PSMs a person rejected or corrected, by a protein's column


def summarise(
    psms: Table, channels: tuple[str, ...], proteins: Sequence[InferredProtein], regulated: np.ndarray | None = None,
    spike: Spike | None = None, standards: Standards | None = None, pair: Pair = MAIN_PAIR,
) -> Summaries:  # fmt: skip
    """The peptide and protein tables. Columns that only describe a PSM are passed on if `psms` has them.

    The peptides of the PSMs that `regulated` marks count only for a protein that has no other with a value. Spiked
    standards are recognised here, unless `spike` has those of the user's `standards`. `pair` is a multiplex's main one.
    """
    if standards is None:
        spike = recognised_spike(table_measurements(psms)) if len(channels) == 2 and "identified_as" in psms else None
    peptides = _peptides(psms, channels)
    members = link_peptides(proteins, peptides.table["peptide"].tolist())
    twins = second_spellings(peptides.table["modified_peptide"].tolist(), peptides.trust * (peptides.table["psms"] > 0))
    members = members.without(twins[members.peptide], Reason.OTHER_SPELLING)
    if spike:
        return _of_spiked_sample(proteins, peptides, members, channels, spike, standards)
    if regulated is not None:
        valued = (members.weight > 0) & ((peptides.table["psms"] > 0) & ~peptides.table["rejected"])[members.peptide]
        aside = set_aside(members.protein, np.isin(members.peptide, peptides.of_psm[regulated]), valued)
        members = members.without(aside, Reason.MODIFIED)
    table, members = _proteins(proteins, peptides, members, channels)
    peptides.table["outlier"][members.peptide[members.outlier]] = True

    log2_ratio = np.where(table["decoy"], np.nan, np.log2(table[RATIO]))
    table["contaminant"] = np.array([entry.contaminant for entry in proteins], bool)
    own = np.isfinite(log2_ratio) & ~table["contaminant"]
    shift = find_centre(log2_ratio[own]).log2 if own.sum() >= MIN_PROTEINS_TO_NORMALISE else np.nan
    for each in (table, peptides.table):
        each[NORMALISED_RATIO][:] = each[RATIO] / 2**shift
    if np.isfinite(shift) and not _disagree(psms, peptides, table, members):
        with np.errstate(divide="ignore", over="ignore"):
            log2_error = np.log2(table["ci_high"] / table["ci_low"]) / (2 * Z95)
            # The geometric mean: the sum would rise with the very change that is being tested.
            areas = [table[channel_column(each)] for each in channels_of(MAIN_PAIR, channels, pair)]
            intensity = np.sqrt(np.prod(areas, 0))
        test = empirical_null_test(log2_ratio - shift, intensity, table["peptides"], log2_error, own)
        table["p_value"][:], table["q_value"][:] = test.p_value, test.q_value
    return Summaries(peptides.table, table, peptides.of_psm, members, peptides.trust)


def _disagree(psms: Table, peptides: _Peptides, proteins: Table, members: Members) -> bool:
    """Whether too many peptides go against their protein, even without those that have a biological modification."""
    if not any(disagreement_cautions(proteins)):
        return False
    forms = psms["modified_peptide"].tolist()
    biological = biological_forms(
        forms, psms["identified_as"].tolist() if "identified_as" in psms else [0] * len(forms)
    )
    plain = ~np.isin(members.peptide, peptides.of_psm[biological != ""]) & (members.reason == Reason.COUNTS)
    counted = {"peptides": peptides.table["psms"][members.peptide] > 0, "outliers": members.outlier}
    size = len(proteins["protein"])
    counts = {name: np.bincount(members.protein[plain & links], minlength=size) for name, links in counted.items()}
    return any(disagreement_cautions(proteins | counts))


def _of_spiked_sample(
    proteins: Sequence[InferredProtein], peptides: _Peptides, members: Members, channels: tuple[str, ...], spike: Spike,
    standards: Standards | None,
) -> Summaries:  # fmt: skip
    """A protein with standards rests on them alone, and no other on a stray partner. Nothing is centred or tested."""
    forms, ratios = peptides.table["modified_peptide"], table_ratios(peptides.table, MAIN_PAIR)
    speaks = speaks_for_protein(forms, ratios.status, spike) & ~peptides.table["rejected"]
    links = speaks[members.peptide] & (members.weight > 0)
    count = np.bincount(members.protein[links], minlength=len(proteins))
    unpaired = lacks_standard(ratios.status, spike.heavy) | ~has_evidence(ratios.status) | peptides.table["rejected"]
    counted = np.where(count[members.protein] > 0, links, unpaired[members.peptide])
    standard = among(forms, spike.forms)
    cases = [standard & is_modified(forms), standard & peptides.table["rejected"], standard, ~unpaired]
    causes = [Reason.MODIFIED_STANDARD, Reason.REJECTED, Reason.STANDARD_NOT_FOUND, Reason.STRAY_PARTNER]
    members = members.without(~counted, np.select(cases, causes, Reason.NO_STANDARD)[members.peptide])

    fmol = standard_fmol(forms, spike, standards) if standards else np.ones(len(forms))
    factor = np.ones(len(links))
    common_fmol, factor[links] = common_amounts(
        members.protein[links], len(proteins), fmol[members.peptide[links]], spike.heavy
    )
    table, members = _proteins(proteins, peptides, members, channels, factor)
    peptides.table["outlier"][members.peptide[members.outlier]] = True
    table |= {"contaminant": np.array([entry.contaminant for entry in proteins], bool), "standards": count}
    peptides.table["standard"] = standard
    if standards:
        peptides.table.update(amount_columns(ratios, fmol, spike.heavy))
        table = without_toss_ups(table | amount_columns(table_ratios(table, MAIN_PAIR), common_fmol, spike.heavy))
    return Summaries(peptides.table, table, peptides.of_psm, members, peptides.trust, spike)


def spiked_outcome(
    tables: Summaries, standards: Standards | None = None
) -> tuple[Spiked | None, list[Caution], list[str]]:
    """The standards, cautions and notes; nothing for a sample without any."""
    peptides, members, spike = tables.peptides, tables.members, tables.spike
    if spike is None:
        return None, [], []
    status, proteins = (
        table_ratios(peptides, MAIN_PAIR).status,
        rows_of(tables.proteins, tables.proteins["standards"] > 0),
    )
    found = peptides["standard"] & has_evidence(status) & ~lacks_standard(status, spike.heavy)
    spiked = Spiked(spike.channel, int(found.sum()), len(proteins["protein"]))
    cautions = list(disagreeing_cautions(proteins["protein"], proteins["outliers"], proteins["log2_spread"]))
    if standards:
        listed = listed_table(standards, spike, peptides)
        spiked = replace(spiked, path=standards.path, table=listed)
        cautions += missing_cautions(listed)
    found[members.peptide[members.weight > 0]] = False
    notes = spiked_notes(spiked, peptides["modified_peptide"][found].tolist())
    return spiked, cautions, [*(standards.notes if standards else ()), *notes, *lone_pair_notes(peptides)]


def is_measured(psms: Table, channels: tuple[str, ...]) -> np.ndarray:
    """Whether each has a value or a bound: for the main pair or, in a multiplex, for any."""
    return _has_any(psms, table_pairs(psms, channels) if len(channels) > FEW_CHANNELS else [MAIN_PAIR])


def _has_any(psms: Table, pairs: list[Pair]) -> np.ndarray:
    return np.any([has_evidence(table_ratios(psms, pair).status) for pair in pairs], axis=0)


def table_trust(psms: Table) -> np.ndarray:
    return psm_trust(psms["probability"], psms["expect"], psms["quality"])


def join_psms(group: np.ndarray, groups: int, psms: Table, pair: Pair) -> tuple[Estimates, np.ndarray, np.ndarray]:
    """The ratios of peptides or sites, the part of their errors that all peptides share, and the outlying PSMs."""
    members, shared = table_ratios(psms, pair), table_shared(psms, pair)
    error = typical_error(group, groups, members, shared)
    own, outlier = join_peaks(group, groups, members.narrowed(shared), table_trust(psms), psms["peak"], psms["charge"])
    return own.widened(error), error, outlier


def join_peptides(
    protein: np.ndarray, proteins: int, peptides: Table, pair: Pair, rows: np.ndarray, trust: np.ndarray,
    weight: np.ndarray | None = None, factor: np.ndarray | None = None, multiplex: bool = False,
) -> Rollup:  # fmt: skip
    """The error that the peptides share is set aside while they are joined, since it does not average away.

    Each ratio is first multiplied by its `factor`.
    """
    members, shared = table_ratios(peptides, pair, rows), table_shared(peptides, pair, rows)
    members = members if factor is None else scaled(members, factor)
    members = outnumbered_as_bounds(protein, proteins, members) if multiplex else members
    rollup = roll_up(protein, proteins, members.narrowed(shared), trust, weight)
    error = np.hypot(typical_error(protein, proteins, members, shared), scale_error(rollup.ratios))
    return rollup._replace(ratios=rollup.ratios.widened(error))


def _peptides(psms: Table, channels: tuple[str, ...]) -> _Peptides:
    peptide = ranked(psms["modified_peptide"].tolist())
    count = int(peptide.max(initial=-1)) + 1
    against = marked(psms, "rejected")
    standing = ~against
    if against.any():
        standing &= _has_any(psms, table_pairs(psms, channels))
    # A peptide with nothing else to show keeps the values of its rejected peaks, and is marked itself.
    rejected = (np.bincount(peptide, against, count) > 0) & (np.bincount(peptide, standing, count) == 0)
    used = ~against | rejected[peptide]
    table, trust = _peptide_table(psms if used.all() else rows_of(psms, used), peptide[used], count, channels)
    decided = {
        f"{name}_psms": np.bincount(peptide[psms[name]], minlength=count)
        for name in ("rejected", "corrected")
        if name in psms
    }
    table["rejected"] = rejected
    if "q_value" in psms:
        table["psm_q_value"] = np.full(count, np.nan)
        np.fmin.at(table["psm_q_value"], peptide, psms["q_value"])
    for pair in table_pairs(psms, channels):  # the released columns keep their places
        table |= {name: table.pop(name) for name in shared_columns(pair)}
    return _Peptides(table, peptide, trust, decided)


def _peptide_table(psms: Table, peptide: np.ndarray, count: int, channels: tuple[str, ...]) -> tuple[Table, np.ndarray]:
    """With the trust in each peptide."""
    trust, main = table_trust(psms), table_ratios(psms, MAIN_PAIR)
    areas = {channel_column(channel): np.nan_to_num(psms[channel_column(channel)]) for channel in channels}
    # Pooled charges have one interval, so among equals the strongest ion leads.
    order = best_first(main, trust, -np.sum(list(areas.values()), axis=0), psms.get("retention_seconds", trust))
    best = np.empty(count, np.int64)
    leaders = order[first_of_each(peptide[order])]
    best[peptide[leaders]] = leaders
    seen = order[is_measured(psms, channels)[order]]
    ions = seen[first_of_each(peptide[seen], psms["peak"][seen], psms["charge"][seen])]
    peaks = ions[first_of_each(peptide[ions], psms["peak"][ions])]

    table = {name: psms[name][best] for name in ("peptide", "modified_peptide", "proteins", "decoy")}
    shared: Table = {}
    for pair in table_pairs(psms, channels):
        ratios, error, _ = join_psms(peptide, count, psms, pair)
        table |= ratio_table(ratios, pair)
        shared |= shared_table(error, pair)
    table |= {
        NORMALISED_RATIO: np.full(count, np.nan),
        "outlier": np.zeros(count, bool),
        "quality": psms["quality"][best],
        "psms": np.bincount(peptide[seen], minlength=count),
        "peaks": np.bincount(peptide[peaks], minlength=count),
    }
    table |= {name: group_total(peptide[ions], area[ions], count) for name, area in areas.items()}
    mz_columns = [channel_column(channel, "mz") for channel in channels]
    passed_on = ("sites", "run", "spectrum", "charge", "apex_seconds", *mz_columns)
    table |= {name: psms[name][best] for name in passed_on if name in psms}
    if len(channels) == 1:
        table["status"][table["psms"] > 0] = Status.QUANTIFIED.text
    return table | shared, np.where(table["psms"] > 0, highest_trust(peptide[seen], count, trust[seen]), trust[best])


def _proteins(
    entries: Sequence[InferredProtein], peptides: _Peptides, members: Members, channels: tuple[str, ...],
    factor: np.ndarray | None = None,
) -> tuple[Table, Members]:  # fmt: skip
    count, counted = len(entries), members.weight > 0
    reason = np.where(counted & peptides.table["rejected"][members.peptide], Reason.REJECTED, members.reason)
    links = np.flatnonzero(reason == Reason.COUNTS)
    protein, rows = members.protein[links], members.peptide[links]
    table = {
        "protein": text_column(entry.name for entry in entries),
        "indistinguishable": text_column(";".join(entry.indistinguishable) for entry in entries),
        "description": text_column(entry.description for entry in entries),
        "group": np.array([entry.group for entry in entries], np.int64),
        "probability": np.array([entry.probability for entry in entries], float),
        "decoy": np.array([entry.decoy for entry in entries], bool),
    }
    weight = members.weight[links]
    trust, factor = peptides.trust[rows] * weight, None if factor is None else factor[links]
    rollups, many = {}, len(channels) > FEW_CHANNELS
    for pair in table_pairs(peptides.table, channels):
        rollups[pair] = join_peptides(protein, count, peptides.table, pair, rows, trust, weight, factor, many)
        ratios, valued = rollups[pair].ratios, has_evidence(table_ratios(peptides.table, pair).status)[members.peptide]
        table |= ratio_table(ratios._replace(status=with_causes(ratios.status, members.protein, reason, valued)), pair)
    outlier = members.outlier.copy()
    outlier[links] = rollups[MAIN_PAIR].outlier

    seen = peptides.table["psms"][rows] > 0
    table |= {name: np.full(count, np.nan) for name in (NORMALISED_RATIO, "p_value", "q_value")}
    table |= {
        "peptides": np.bincount(protein[seen], minlength=count),
        "psms": np.bincount(protein, peptides.table["psms"][rows], count).astype(np.int64),
        "outliers": np.bincount(members.protein[outlier], minlength=count),
        "log2_spread": rollups[MAIN_PAIR].log2_spread,
    }
    agreeing = seen & ~outlier[links]
    for name in map(channel_column, channels):
        table[name] = group_total(protein[agreeing], (peptides.table[name][rows] * weight)[agreeing], count)
    for name, psms in peptides.decided.items():
        table[name] = np.bincount(members.protein, counted * psms[members.peptide], count).astype(np.int64)
    if len(channels) == 1:
        table["status"][table["peptides"] > 0] = Status.QUANTIFIED.text
    return table, members._replace(outlier=outlier, reason=reason.astype(np.uint8))


def group_total(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """NaN, not zero, for a group with nothing to add up."""
    return np.where(np.bincount(group, minlength=groups) > 0, np.bincount(group, values, groups), np.nan)
