"""Components in time: each one's apex, width and area."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.pairs.components.templates import template_rows
from tppquant.pairs.components.workspace import Components, Workspace
from tppquant.spectra.scans import Scans
from tppquant.table import Rows


@dataclass(frozen=True)
class Profiles(Rows):
    """A row for each component."""

    ions: np.ndarray  # ION
    apex_seconds: np.ndarray
    first_seconds: np.ndarray
    last_seconds: np.ndarray
    width_seconds: np.ndarray  # area over height, which is close to the width at half height
    area: np.ndarray  # of the whole envelope
    signal_to_noise: np.ndarray  # the tallest isotope's apex over the noise floor


def describe_elutions(components: Components, work: Workspace, scans: Scans, floor: np.ndarray) -> Profiles:
    ions, elution, seconds = components.ions.copy(), components.elution, scans.seconds
    ions["mass_da"] += (1 - scans.polarity) * PROTON_DA * ions["charge"]  # the kernels take every ion as protonated
    scan = np.minimum(ions["first_scan"][:, None] + np.arange(elution.shape[1]), len(seconds) - 1)
    duration = np.maximum(np.gradient(seconds), 1e-3).astype(np.float32)[scan]
    # The centre of the upper part is steadier than the highest scan, and does not depend on how much tail was seen.
    upper = np.maximum(elution - 0.4 * np.minimum(ions["height"], elution.max(axis=1))[:, None], 0) * duration
    area = (elution * duration).sum(axis=1)
    whole = work.templates["share"].sum(axis=-1)[ions["kind"], template_rows(ions["mass_da"])]
    return Profiles(
        ions=ions,
        apex_seconds=(upper * seconds[scan]).sum(axis=1) / upper.sum(axis=1),
        first_seconds=seconds[ions["first_scan"]],
        last_seconds=seconds[ions["first_scan"] + ions["scans"] - 1],
        width_seconds=area / ions["height"],
        area=area * whole,
        signal_to_noise=ions["height"] / floor[ions["first_scan"] + elution.argmax(axis=1)],
    )
