"""Proteins that got into a labelled study after the labelling, and so are light whatever the sample."""

import numpy as np

from tppquant.study.layout import Layout
from tppquant.study.profiles import Profiles

_LIGHT_EXCESS_LOG2 = 2.0  # a measured partner under this is no more than background or a trace from the cells


def unlabelled_proteins(profiles: Profiles, layout: Layout, named: np.ndarray) -> np.ndarray:
    """Those that are light in every mixture, and either in both directions of a label swap or `named` as contaminants.

    The profiles have a column for each sample.
    """
    light_as: dict[tuple[str, str], np.ndarray] = {}
    labelled = np.zeros(len(named), bool)
    for samples in layout.sample_at:
        light, others = samples[0], samples[1:][samples[1:] >= 0]
        for other in others if light >= 0 else ():
            excess = profiles.log2[:, light] - profiles.log2[:, other]
            alone = (excess > _LIGHT_EXCESS_LOG2) | (profiles.ceiling[:, other] < profiles.log2[:, light])
            labelled |= np.isfinite(profiles.log2[:, other]) & ~alone
            pair = (layout.samples[light].condition, layout.samples[other].condition)
            light_as[pair] = light_as.get(pair, False) | alone
    swapped, ever = np.zeros((2, len(named)), bool)
    for (top, bottom), alone in light_as.items():
        ever |= alone
        if top != bottom:
            swapped |= alone & light_as.get((bottom, top), False)
    return ~labelled & (swapped | (named & ever))
