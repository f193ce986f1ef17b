"""How well a study's replicates agree."""

from typing import NamedTuple

import numpy as np

from tppquant.study.comparison import Comparison

_MIN_PROTEINS = 3  # any two points lie on a line


class Series(NamedTuple):
    """A sample's log2 intensities or, in a labelled mixture, the log2 ratios of two of its samples."""

    name: str
    group: str  # series of one group are replicates
    sample: int
    over: int  # the sample in the denominator, or -1


def replicate_series(result: Comparison) -> list[Series]:
    """Channels of one mixture share their ionisation, so their intensities would agree however bad the ratios were.

    Ratios are therefore compared instead, always in the same direction of conditions: a label swap agrees with its
    forward run.
    """
    names, conditions, mixtures = (result.samples[column].tolist() for column in ("sample", "condition", "mixture"))
    order = sorted(range(len(names)), key=lambda sample: conditions.index(conditions[sample]))
    first_of_mixture: dict[object, int] = {}
    ratios = []
    for sample in order:
        over = first_of_mixture.setdefault(mixtures[sample], sample)
        if over != sample:
            group = f"{conditions[sample]}/{conditions[over]}"
            ratios.append(Series(f"{names[sample]}/{names[over]}", group, sample, over))
    return ratios or [Series(names[sample], conditions[sample], sample, -1) for sample in order]


def correlations(log2: np.ndarray, series: list[Series]) -> np.ndarray:
    """Pearson's r between every two series, over the proteins that both have. `log2` is (samples, proteins)."""
    values = np.array([log2[one.sample] - (log2[one.over] if one.over >= 0 else 0.0) for one in series])
    present = np.isfinite(values).astype(float)
    values = np.where(present, values, 0.0)
    count = present @ present.T
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values @ present.T / count  # of the row's series, over the proteins it shares with the column's
        variance = values**2 @ present.T / count - mean**2
        r = (values @ values.T / count - mean * mean.T) / np.sqrt(variance * variance.T)
    return np.where((count >= _MIN_PROTEINS) & (np.minimum(variance, variance.T) > 1e-9), np.clip(r, -1, 1), np.nan)
