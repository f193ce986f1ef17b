"""Outcomes that are no error, but that nobody should overlook. Signs of a wrong run are in `findings.py`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.results.columns import (
    MAIN_PAIR,
    RATIO,
    as_two_channels,
    channels_of,
    ratio_columns,
    table_pairs,
    target_ratios,
    target_statuses,
)
from tppquant.results.mobility import search_ignored
from tppquant.rollup.centre import UNCHANGED_FOLD, median_shift
from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.table import Table
from tppquant.wording import first_few, three_digits

MIN_PURITY = 0.95
MIN_INCORPORATION = 0.85
MAX_CONVERSION = 0.05
MAX_SPRAY_DRIFT = 0.04  # a steady one shows 0.01
MAX_SKEW = 1.5
MAX_MIXED_SHARE = 0.02  # twice the usual false discovery rate
MIN_QUANTIFIED_SHARE = 0.5
MAX_OUTLIER_SHARE = 0.2  # of the peptides; wrong identifications, modified forms and isoforms make a few percent
MIN_COUNT = 20  # a median or a share of fewer says nothing about the run
NO_MAJORITY = "No unchanged majority"
SUSPECT = "Check the input"

_FEWEST_PSMS_TO_JUDGE = 10
# These PSMs never had a ratio to lose.
_NOT_MEASURABLE = (Status.NO_LABEL_SITE, Status.PROTEIN_C_TERMINUS, Status.LOW_PROBABILITY)
# Statuses that mostly mean a wrong input once they take most of a run, and what to check.
_SUSPECTS = {
    Status.SCAN_NOT_FOUND: "could not be placed in its spectra. Are these the spectra that were searched?",
    Status.NO_SIGNAL: "have no MS1 signal. Check that these are the spectra that were searched, and any --ppm.",
    Status.TOO_FEW_SCANS: "are in too few MS1 scans. The peaks may be too narrow for the time between scans.",
    Status.MIXED_LABELS: "mix light and heavy sites. Check the label and the search's modifications.",
    Status.CONFLICTING_MODIFICATIONS: "carry masses that fit no channel. Check the label.",
    Status.PRECURSOR_MISMATCH: "have a precursor that is not their peptide's mass, as in an open search.",
}


class Caution(NamedTuple):
    title: str
    text: str
    warning: bool = True  # as all are: it is also among a result's `notes`, which a command prints even with --quiet


def warnings_among(cautions: Iterable[Caution]) -> list[str]:
    return [caution.text for caution in cautions]


def psm_cautions(
    psms: Table, runs: Sequence[RunResult], findings: Sequence[Caution] = (), pair: tuple[str, str] = MAIN_PAIR
) -> list[Caution]:
    """A run that looks like a wrong input is not also said to have few ratios, or many mixed labels."""
    psms = as_two_channels(psms, pair)
    suspect, statuses = any(finding.title == SUSPECT for finding in findings), target_statuses(psms)
    milder = [] if suspect else [*_few_quantified(statuses), *_mixed_labels(statuses)]
    return [*_nothing_to_count(psms), *milder, *labelling_cautions(runs)]


def empty_cautions(empty: Sequence[str], carried: tuple[str, str], asked: tuple[str, str]) -> Iterator[Caution]:
    """No finding, since labs run one sample alone to check its labelling."""
    if empty:
        text = (
            f"The {' and the '.join(empty)} channel {'are' if empty[1:] else 'is'} empty: neither identified nor seen."
        )
        if carried != asked:
            text += (
                f" The XML carries {'/'.join(carried)} instead, which the tables have as {ratio_columns(carried)[1]}."
            )
        yield Caution("Empty channel", text)


def suspect_run(name: str, statuses: np.ndarray) -> Iterator[Caution]:
    counts = Counter(statuses[statuses != Status.LOW_PROBABILITY.text].tolist())
    for status, advice in _SUSPECTS.items():
        if (count := counts[status.text]) > counts.total() / 2 and counts.total() >= _FEWEST_PSMS_TO_JUDGE:
            yield Caution(SUSPECT, f"{name}: {count} of {counts.total()} PSMs {advice}")


def _nothing_to_count(psms: Table) -> Iterator[Caution]:
    if not (psms["status"] == Status.QUANTIFIED.text).any():
        yield Caution("Nothing was quantified", f"No PSM was quantified. {_commonest(psms['status'])}")
    elif psms["decoy"].all():
        text = "Every PSM is taken for a decoy by its proteins' names, so the summary has nothing to count."
        yield Caution("Only decoys", text)
    elif not (target_statuses(psms) == Status.QUANTIFIED.text).any():
        yield Caution("Nothing was quantified", f"Only decoys were quantified. {_commonest(target_statuses(psms))}")


def _few_quantified(statuses: np.ndarray) -> Iterator[Caution]:
    tried = statuses[~np.isin(statuses, [status.text for status in _NOT_MEASURABLE])]
    lost = tried[tried != Status.QUANTIFIED.text]
    if len(tried) >= MIN_COUNT and 0 < (quantified := len(tried) - len(lost)) < MIN_QUANTIFIED_SHARE * len(tried):
        text = f"Only {quantified:,} of the {len(tried):,} PSMs that were tried have a ratio. {_commonest(lost)}"
        yield Caution("Few PSMs were quantified", text)


def _commonest(statuses: np.ndarray) -> str:
    status = Status[Counter(statuses.tolist()).most_common(1)[0][0].upper()]
    return f"The commonest status is {status.text}: {status.reason}"


def _mixed_labels(statuses: np.ndarray) -> Iterator[Caution]:
    mixed = np.count_nonzero(statuses == Status.MIXED_LABELS.text)
    accepted = np.count_nonzero(statuses != Status.LOW_PROBABILITY.text)
    if accepted >= MIN_COUNT and mixed > MAX_MIXED_SHARE * accepted:
        yield Caution(
            "Many mixed labels",
            f"{mixed:,} PSMs ({mixed / accepted:.1%}) have light and heavy sites in one peptide, and have no ratio. "
            "This points to wrong identifications, or to incomplete labelling. In a pulse of label it is recycling, "
            "which `tppquant turnover` measures.",
        )


def labelling_cautions(runs: Sequence[RunResult]) -> Iterator[Caution]:
    """What the runs' models show. Each names the worst run, or the first few."""

    def worst(*fields: str, sign: int = 1) -> tuple[float, str]:
        values = [(run.model.measured(field), run.title) for run in runs for field in fields]
        value, name = min(((sign * value, name) for value, name in values if value is not None), default=(np.nan, ""))
        return sign * value, f" in {name}" if len(runs) > 1 else ""

    purity, where = worst("purity")
    if purity < MIN_PURITY:
        yield Caution(
            "Poor labelling",
            f"Only {purity:.1%} of the label's atoms are heavy{where}. The heavy signal is spread over more isotope "
            "peaks, so weak peptides are measured less well.",
        )
    incorporation, where = worst("incorporation_k", "incorporation_r")
    if incorporation < MIN_INCORPORATION:
        yield Caution(
            "Poor labelling",
            f"18O incorporation is as low as {incorporation:.0%}{where}. Part of the heavy sample lies on the light "
            "peaks, so high ratios are uncertain.",
        )
    conversion, where = worst("proline_conversion", sign=-1)
    if conversion > MAX_CONVERSION:
        yield Caution(
            "Arginine was converted to proline",
            f"{conversion:.0%} of prolines carry the arginine's label{where}, so the ratios of peptides with "
            "prolines depend on a correction.",
        )
    drift, where = worst("spray_drift", sign=-1)
    if drift > MAX_SPRAY_DRIFT and any(run.model.measured("seconds_earlier_per_deuterium") for run in runs):
        yield Caution(
            "Unsteady spray",
            f"The spray rose and fell within seconds{where}, and deuterated partners elute apart, so they met "
            "different spray. The intervals are wider for that, but slower changes cannot be seen. Trust proteins "
            "with several peptides more than single PSMs.",
        )
    if centroided := [run.title for run in runs if run.model.mobility_sd and not run.model.ion_height]:
        yield Caution(
            "The mobility frames hold centroids",
            f"A converter has already merged the points of {first_few(centroided, 3)} into peaks. That mixes "
            "neighbouring ions and hides saturation, so some ratios are wrong and the intervals too narrow. Use the .d "
            "folder, or convert it with msconvert --combineIonMobilitySpectra and no peak picking.",
        )
    if ignored := [run.title for run in runs if search_ignored(run.model)]:
        yield Caution(
            "The search's mobilities were ignored",
            f"The search's ion mobilities do not fit the spectra of {first_few(ignored, 3)}, so each ion's was found "
            "from the spectra. The search may state another quantity, which does little harm. Or these are not the "
            "spectra that were searched, and other ions were measured: check that no file was swapped.",
        )


def enrichment_cautions(runs: Sequence[RunResult], uniform: bool) -> Iterator[Caution]:
    """A reagent's atoms are nearly all heavy, but 15N and 13C can have any enrichment."""
    if unknown := [run.title for run in runs if uniform and "purity" in run.model.assumed]:
        yield Caution(
            "Enrichment not measured",
            f"Too few heavy peptides were seen in {first_few(unknown, 3)} to measure the label's enrichment. Bounds "
            "and intervals allow for a heavy form of any enrichment. If you know it, state it with --enrichment.",
        )


def skew_cautions(peptides: Table, channels: tuple[str, ...], empty: Sequence[str] = ()) -> Iterator[Caution]:
    """A multiplex gets one for all its channels, but for the `empty` ones."""
    many, skewed = len(channels) > FEW_CHANNELS, []
    pairs, reference = table_pairs(peptides, channels), channels_of(MAIN_PAIR, channels)[1]
    if many:
        pairs = [pair for pair in pairs[1:] if not {*pair} & {*empty}]
    for pair in (pair for pair in pairs if many or channels_of(pair, channels)[1] == reference):
        ratios = target_ratios(peptides, ratio_columns(pair)[1])
        median = np.median(ratios) if len(ratios) >= MIN_COUNT else 1.0
        if max(median, 1 / median) > MAX_SKEW:
            skewed.append(f"{'/'.join(pair)} is {three_digits(median)}")
    for text in [", ".join(skewed)] if many and skewed else skewed:
        yield Caution(
            "Skewed mix",
            f"The median {text}. If the samples were meant to be mixed 1:1, judge a protein against this median and "
            "not against 1.",
        )


def majority_cautions(proteins: Table) -> Iterator[Caution]:
    """For one search's proteins. If they were tested, only peptides with a biological modification disagree."""
    if not np.isfinite(proteins["q_value"]).any():
        yield from disagreement_cautions(proteins)
    yield from no_majority(np.log2(proteins[RATIO][np.isfinite(proteins["q_value"])]), "")


def disagreement_cautions(proteins: Table) -> Iterator[Caution]:
    """Where many peptides go against their protein, its ratio is only that of the side which happens to have more."""
    rows = (proteins["peptides"] >= 3) & np.isfinite(proteins[RATIO]) & ~proteins["decoy"]
    outliers, peptides = proteins["outliers"][rows].sum(), proteins["peptides"][rows].sum()
    if rows.sum() >= MIN_COUNT and outliers > MAX_OUTLIER_SHARE * peptides:
        yield Caution(
            "The peptides of a protein disagree",
            f"{outliers / peptides:.0%} of the peptides contradict their protein's ratio, so the proteins' ratios "
            "say little, and none is tested for a change. Look at the peptides, and at any finding.",
        )


def no_majority(log2_ratio: np.ndarray, where: str) -> Iterator[Caution]:
    """Without replicates a protein is judged against the others, which says nothing if most of those changed too."""
    near = np.abs(log2_ratio - median_shift(log2_ratio)) <= np.log2(UNCHANGED_FOLD)
    if 2 * near.sum() < len(near):
        yield Caution(
            NO_MAJORITY,
            f"The test for changed proteins does not apply{where}: it needs an unchanged majority, and only "
            f"{near.sum():,} of {len(near):,} proteins lie within {UNCHANGED_FOLD}-fold of the median.",
        )
