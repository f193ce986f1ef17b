"""What a reader should know before trusting a run's ratios."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import RunResult
from tppquant.report.summary import run_name, status_in_words, target_ratios, target_statuses
from tppquant.results.columns import channel_pairs, ratio_columns
from tppquant.results.types import Quantification
from tppquant.status import Status
from tppquant.wording import three_digits

MIN_PURITY = 0.95
MIN_INCORPORATION = 0.85
MAX_CONVERSION = 0.05
MAX_SKEW = 1.5
MAX_MIXED_SHARE = 0.02  # twice the usual false discovery rate
MIN_QUANTIFIED_SHARE = 0.5
MIN_COUNT = 20  # a median or a share of fewer says nothing about the run

# These PSMs never had a ratio to lose.
_NOT_MEASURABLE = (Status.NO_LABEL_SITE, Status.PROTEIN_C_TERMINUS, Status.LOW_PROBABILITY)


class Caution(NamedTuple):
    title: str
    text: str


def run_cautions(result: Quantification) -> list[Caution]:
    statuses = target_statuses(result.psms)
    return [*_few_quantified(statuses), *labelling_cautions(result.runs), *_skew(result), *_mixed_labels(statuses)]


def labelling_cautions(runs: Sequence[RunResult]) -> Iterator[Caution]:
    """Each names the worst run."""

    def worst(*fields: str, sign: int = 1) -> tuple[float, str]:
        values = [(getattr(run.model, field), run_name(run)) for run in runs for field in fields]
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


def _few_quantified(statuses: np.ndarray) -> Iterator[Caution]:
    lost = statuses[statuses != Status.QUANTIFIED.text]
    quantified = len(statuses) - len(lost)
    measurable = lost[~np.isin(lost, [status.text for status in _NOT_MEASURABLE])]
    tried = quantified + len(measurable)
    if not quantified:
        yield Caution("Nothing was quantified", _commonest(lost) if lost.size else "The search has no target PSM.")
    elif tried >= MIN_COUNT and quantified < MIN_QUANTIFIED_SHARE * tried:
        yield Caution(
            "Few PSMs were quantified",
            f"Only {quantified:,} of the {tried:,} that were tried. {_commonest(measurable)}",
        )


def _commonest(statuses: np.ndarray) -> str:
    names, counts = np.unique(statuses, return_counts=True)
    status = Status[names[counts.argmax()].upper()]
    return f"The commonest status is “{status_in_words(status)}” ({counts.max():,}). {status.reason}"


def _skew(result: Quantification) -> Iterator[Caution]:
    over_light = [pair for pair in channel_pairs(result.channels) if pair[0] in result.channels and pair[1] == "light"]
    for pair in over_light:
        ratios = target_ratios(result.peptides, ratio_columns(pair)[1])
        median = np.median(ratios) if len(ratios) >= MIN_COUNT else 1.0
        if max(median, 1 / median) > MAX_SKEW:
            yield Caution(
                "Skewed mix",
                f"The median {'/'.join(pair)} is {three_digits(median)}. If the samples were meant to be mixed 1:1, "
                "judge a protein against this median and not against 1.",
            )


def _mixed_labels(statuses: np.ndarray) -> Iterator[Caution]:
    mixed = np.count_nonzero(statuses == Status.MIXED_LABELS.text)
    accepted = np.count_nonzero(statuses != Status.LOW_PROBABILITY.text)
    if accepted >= MIN_COUNT and mixed > MAX_MIXED_SHARE * accepted:
        yield Caution(
            "Many mixed labels",
            f"{mixed:,} PSMs ({mixed / accepted:.1%}) have light and heavy sites in one peptide, and have no ratio. "
            "This points to wrong identifications, or to incomplete labelling.",
        )
