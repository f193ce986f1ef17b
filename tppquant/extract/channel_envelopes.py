"""The envelopes of an ion's channels, laid over one another by nominal mass."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import ATOMS
from tppquant.chemistry.envelopes import (
    CARBON_STEP_DA,
    LABEL_MASS_DA,
    LABEL_NEUTRONS,
    MEAN_NATURAL_NEUTRONS,
    atom_kinds,
    mixture_envelopes,
    partly_heavy,
)
from tppquant.extract.run_model import RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors

_NITROGEN_STEP_DA = LABEL_MASS_DA[ATOMS.index("15N")]
_OXYGEN_18 = ATOMS.index("18O")


@dataclass(frozen=True)
class ChannelEnvelopes:
    """`share[ion, channel, i]` lies `channel_step[ion, channel] + i - below` nominal masses above the first channel."""

    share: np.ndarray
    mass_da: np.ndarray
    channel_step: np.ndarray
    below: int


def channel_envelopes(ions: Precursors, labelling: Labelling, model: RunModel) -> ChannelEnvelopes:
    """The envelopes as this run's labelling leaves them: impure, partly exchanged, or with converted prolines."""
    purity = model.fitted_purity
    kinds, counts = atom_kinds(purity), [ions.atoms.astype(float)]
    impurity = np.full(len(ATOMS), 1 - purity)
    if labelling.exchanged_oxygen and model.incorporation_k is not None and model.incorporation_r is not None:
        oxygens = counts[0][..., _OXYGEN_18].copy()
        counts[0][..., _OXYGEN_18] = 0
        impurity[_OXYGEN_18] = 1.0
        for arginine, incorporation in enumerate((model.incorporation_k, model.incorporation_r)):
            kinds.append(atom_kinds(incorporation)[_OXYGEN_18])
            counts.append((oxygens * (ions.ends_in_arginine == arginine)[:, None])[..., None])
    reach = 0.0
    if model.proline_conversion:
        for channel, (carbons, nitrogens) in enumerate(labelling.proline_13c_15n):
            if carbons + nitrogens:
                mass_da = carbons * CARBON_STEP_DA + nitrogens * _NITROGEN_STEP_DA
                kinds.append(partly_heavy(carbons + nitrogens, mass_da, model.proline_conversion))
                counts.append((ions.prolines[:, None] * (np.arange(len(labelling.channels)) == channel))[..., None])
                converted = ions.prolines.max(initial=0)
                reach = max(reach, (carbons + nitrogens) * min(converted, _upper(converted * model.proline_conversion)))

    label_neutrons = ions.atoms @ LABEL_NEUTRONS
    lost = (ions.atoms @ (LABEL_NEUTRONS * impurity)).max(initial=0)
    below = max(2, int(min(label_neutrons.max(initial=0), _upper(lost))))
    above = _upper((ions.atoms @ MEAN_NATURAL_NEUTRONS).max(initial=0)) + 4 + reach
    bins = 8 * int(np.ceil((below + above) / 8))
    share, extra_da = mixture_envelopes(np.concatenate(counts, axis=-1), kinds, bins)
    order = (label_neutrons[..., None] + np.arange(-below, bins - below)) % bins
    lightest_da = ions.mass_da - ions.atoms @ LABEL_MASS_DA
    # A shift of unknown atoms shows only in the masses.
    steps = label_neutrons + np.rint((lightest_da - lightest_da[:, :1]) / CARBON_STEP_DA).astype(np.int64)
    return ChannelEnvelopes(
        np.take_along_axis(share, order, axis=-1),
        np.take_along_axis(extra_da, order, axis=-1) + lightest_da[..., None],
        steps - steps[:, :1],
        below,
    )


def _upper(mean: float) -> float:
    """A count that a Poisson variable of this mean all but never exceeds."""
    return float(np.ceil(mean + 4.5 * np.sqrt(mean) + 1))
