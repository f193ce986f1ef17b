"""Whether a run's ratios depend on something that no ratio should depend on.

Peptides are compared within their protein, so that real changes, however many, make no trend.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import log_width
from tppquant.results.cautions import Caution
from tppquant.results.checked_ions import CheckedIons, PartialLabel
from tppquant.results.partner_checks import RESIDUES
from tppquant.robust import group_median

_NOTABLE_FOLD = 1.2  # the error at which a ratio stops counting as right
_MIN_PROTEINS = 10
_ENOUGH_IONS = 10_000  # of a larger run, some proteins are passed over
_MIN_Z = 4.0  # of a sign test; some twenty-five trends are tried in each run
_WIDEST_FOLD = 2.5  # of an interval. Weaker partners are seen only when noise lifts them, which is a trend in itself
_CHANGED_FOLD = 1.5


class _Split(NamedTuple):
    title: str
    high: np.ndarray
    low: np.ndarray
    words: tuple[str, str]  # for the high and the low peptides
    advice: str


def trend_findings(ions: CheckedIons, channels: tuple[str, ...], partial: PartialLabel | None = None) -> list[Caution]:
    """The steepest trend alone, since sites, charge, time and residues go together.

    In a sample that was run alone the ratio must depend on the sites and their residues, so that is no trend.
    """
    if partial:
        ions = ions.take(partial.comparable(ions))
    ions = ions.take(ions.protein % (len(ions) // _ENOUGH_IONS + 1) == 0)
    found: list[tuple[float, Caution]] = []
    for heavy in range(1, len(channels)):
        for light in range(heavy):
            ratios = ions.areas.ratios(heavy, light)
            sure = (ratios.status == 0) & (log_width(ratios) < np.log(_WIDEST_FOLD))
            if sure.sum() >= 2 * _MIN_PROTEINS:
                pair, log_ratio = f"{channels[heavy]}/{channels[light]}", np.log(ratios.heavy_to_light[sure])
                found += _trends(ions.take(sure), log_ratio, pair, partial.residues if partial else "")
    return [max(found, key=lambda each: each[0])[1]] if found else []


def _trends(ions: CheckedIons, log_ratio: np.ndarray, pair: str, exempt: str) -> Iterator[tuple[float, Caution]]:
    count = int(ions.protein.max()) + 1
    for split in _splits(ions, "".join(residue for residue in RESIDUES if residue not in exempt)):
        high, low = (group_median(ions.protein[rows], log_ratio[rows], count) for rows in (split.high, split.low))
        level = np.nan_to_num(high + low) / 2
        # Compression pulls high and low ratios in opposite directions, which would cancel.
        outwards = np.where(np.abs(level) > np.log(_CHANGED_FOLD), np.sign(level) * (high - low), np.nan)
        for steps, sides in ((high - low, ("lower", "higher")), (outwards, ("nearer to 1", "further from 1"))):
            steps = steps[np.isfinite(steps)]
            if len(steps) < _MIN_PROTEINS:
                continue
            step, z = float(np.median(steps)), abs(np.sign(steps).sum()) / np.sqrt(len(steps))
            if abs(step) > np.log(_NOTABLE_FOLD) and z >= _MIN_Z:
                text = (
                    f"Within {len(steps):,} proteins, {pair} is {np.exp(abs(step)):.2f}-fold {sides[step > 0]} for "
                    f"{split.words[0]} than for {split.words[1]}. {split.advice}"
                )
                yield abs(step), Caution(f"The ratio depends on {split.title}", text)
                break


def _splits(ions: CheckedIons, residues: str) -> Iterator[_Split]:
    yield _Split(
        "the number of label sites", *_ends(ions.sites), ("peptides with more label sites", "those with fewer"),
        "The labelling is probably incomplete in one channel. Check it by searching each sample alone, with the label "
        "as a variable modification.",
    )  # fmt: skip
    yield _Split(
        "the charge", *_ends(ions.charge), ("ions of higher charge", "those of lower charge"),
        "The isotope peaks may not be resolved, or the channels' clusters overlap. Try the default method if another "
        "was chosen, and check the resolution.",
    )  # fmt: skip
    yield _Split(
        "the retention time", *_ends(ions.seconds), ("late peptides", "early ones"),
        "The samples were probably prepared differently before they were mixed, or one carries over from an earlier "
        "run. Check a blank, and a 1:1 mixture.",
    )  # fmt: skip
    yield _Split(
        "the intensity", *_ends(ions.height), ("strong peptides", "weak ones"),
        "The detector may be saturated, or weak peaks were cut in conversion. Load less, or convert the raw file again "
        "without a threshold.",
    )  # fmt: skip
    for residue, has in zip(residues, ions.residues(residues).T, strict=True):
        yield _Split(
            "a residue", has, ~has, (f"peptides with {residue}", "those without"),
            f"The label on {residue} is probably incomplete, or cells have made {residue} from a labelled amino acid. "
            "Check the heavy sample alone.",
        )  # fmt: skip


def _ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest and the lowest third, or what lies above and at the commonest count."""
    low, high = np.quantile(values, [1 / 3, 2 / 3], method="nearest")
    if low < high:
        return values >= high, values <= low
    above, below = values > low, values < low
    return (above, ~above) if above.sum() >= below.sum() else (~below, below)
