"""The label check: whether a run looks like one labelled sample alone, and how much of each residue is labelled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.labels.assignment import LabelledPsms
from tppquant.results.cautions import Caution
from tppquant.results.checked_ions import CheckedIons, PartialLabel
from tppquant.robust import Z95, group_median
from tppquant.table import first_of_each

_FEWEST_PROTEINS = 6  # even the range of fewer holds their median less than 95% of the time
_STRONGEST_PROTEINS = 12  # these count however faint their light forms are
_SHOWN_FLOORS = 10.0  # a light envelope of this height has several isotopes above the noise in several scans
# What no number of peptides averages away: the envelope's shape, and the height of peaks near the noise floor.
_COMMON_LOG_SD, _COMMON_SD_FLOORS = 0.01, 0.25

_LEAST_FOLD = 2.5  # of labelled over light: beyond an ill-mixed 1:1, and short of a label of 75%
_MOST_PROTEINS = 0.7  # the rest may be contaminants
_FEWEST_VOTES = 3  # of proteins, to call a sample alone
_THIRD_CHANNEL_SHARE = 0.25  # of the strong ions; chance signal shows in fewer
_USUAL_INCORPORATION = 0.95  # what SILAC labs ask of a culture before they use it


class ResidueShare(NamedTuple):
    """Shares run from 0 to 1. A lower bound has only the interval, and with too few peptides all three are None."""

    incorporation: float | None = None
    ci_low: float | None = None  # 95%
    ci_high: float | None = None
    proteins: int = 0  # that it rests on

    @property
    def value_text(self) -> str:
        if self.ci_low is None:
            return "not measured"
        if self.incorporation is None:
            return f"at least {self._ends_percent()[0]}%"
        return f"{self.incorporation:.{self._decimals()}%}"

    @property
    def detail_text(self) -> str:
        if self.ci_low is None:
            return "too few peptides or proteins"
        if self.incorporation is None:
            return "light form under the noise"
        return "95% interval {} to {}".format(*self._ends_percent())

    def _decimals(self) -> int:
        return 2 if (self.ci_low or 0) >= 0.99 else 1

    def _ends_percent(self) -> tuple[str, str]:
        """Rounded outwards, so that what is printed holds as often as what was calculated."""
        decimals = self._decimals()
        low, high = ((end or 0) * 10 ** (decimals + 2) for end in (self.ci_low, self.ci_high))
        return f"{math.floor(low) / 10**decimals:.{decimals}f}", f"{math.ceil(high) / 10**decimals:.{decimals}f}"


def residue_share(protein: np.ndarray, height_floors: np.ndarray, light: np.ndarray, most: np.ndarray) -> ResidueShare:
    """From the peaks of peptides that have the residue as their only site, each with its labelled form's height.

    Each protein has one vote, and the median decides, so that contaminants and interference do not.
    `light` is its light form over the labelled one, and 0 if that was not seen. `most` is the same, or else the bound.
    """
    protein = np.unique(protein, return_inverse=True)[1]
    count = int(protein.max(initial=-1)) + 1
    if count < _FEWEST_PROTEINS:
        return ResidueShare(proteins=count)
    tallest = np.zeros(count)
    np.maximum.at(tallest, protein, height_floors)
    strongest = height_floors >= np.sort(tallest)[-_STRONGEST_PROTEINS:][0]

    def votes(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sort(group_median(protein[rows], values[rows], count)[np.unique(protein[rows])])

    # Peaks are chosen by the labelled form alone. Choosing those whose light form shows would pick the lucky ones.
    rows = strongest | (height_floors * np.median(votes(light, strongest)) >= _SHOWN_FLOORS)
    seen, allowed = votes(light, rows), votes(most, rows)
    # An unseen light form counts as none for one end of the interval, and as its bound for the other.
    outside = _outside_interval(len(seen))
    low, middle, high = float(seen[outside]), float(np.median(seen)), float(allowed[-1 - outside])
    if middle == 0:
        return ResidueShare(None, 1 / (1 + high), 1.0, len(seen))
    light_floors = max(middle * float(np.median(height_floors[rows])), 1.0)
    common = Z95 * math.hypot(_COMMON_LOG_SD, _COMMON_SD_FLOORS / light_floors)
    low = low and middle * math.exp(-math.hypot(math.log(middle / low), common))
    high = middle * math.exp(math.hypot(math.log(high / middle), common))
    return ResidueShare(1 / (1 + middle), 1 / (1 + high), 1 / (1 + low), len(seen))


def _outside_interval(count: int) -> int:
    """How many of `count` sorted values lie beyond each end of their median's 95% interval, by the sign test."""
    steps = np.arange(1, count + 1)
    chances = np.exp(np.r_[0, np.cumsum(np.log((count + 1 - steps) / steps))] - count * np.log(2))
    return int(np.count_nonzero(np.cumsum(chances) <= 0.025)) - 1


@dataclass(frozen=True)
class LabelCheck:
    """One spectrum file's. Spectra cannot tell a label of 97% from a 1:30 mixture, so its wording must fit both."""

    run: str
    channel: str  # "heavy", or a triplex's "medium"
    residues: dict[str, ResidueShare]  # by one-letter code
    purity: float | None  # of the atoms within a labelled residue; None, as is the next, if the run does not tell
    proline_conversion: float | None
    converts: bool  # whether the label has an arginine that cells can make proline from

    @property
    def condition_text(self) -> str:
        return f"if the {self.channel} sample was run alone, and not in a mixture"

    @property
    def conversion_text(self) -> str:
        return "not measured" if self.proline_conversion is None else f"{self.proline_conversion:.1%}"

    @property
    def partial_label(self) -> PartialLabel:
        return PartialLabel("".join(self.residues), self.converts and self.proline_conversion != 0)


def label_check(labelled: LabelledPsms, measured: MeasuredPsms) -> LabelCheck | None:
    """For the PSMs of one spectrum file. None for a mixture, and for a label that is not in amino acids."""
    label, letters = labelled.label, labelled.label.residues
    if not letters or labelled.rival or not len(ions := CheckedIons.of(labelled, measured)):
        return None
    ions = ions.take(ions.sites == 1)
    light = label.reference
    own = next((at for at in range(len(label.channels)) if at != light and _is_alone(ions, letters, at, light)), None)
    if own is None:
        return None

    converts, conversion = bool(label.labelling.proline_13c_15n), _estimate(measured.models, "proline_conversion")
    area = ions.areas.area
    usable = (ions.channel == own) & ions.present[:, own] & (area[:, light] >= 0)
    ions = ions.take(usable & PartialLabel(letters, converts and conversion != 0).comparable(ions))
    ions = ions.take(np.argsort(-ions.areas.height[:, own], kind="stable"))
    ions = ions.take(first_of_each(np.unique(ions.sequence, return_inverse=True)[1]))
    noise_floor = max(run.model.noise_floor for run in measured.models)
    residues = {
        letter: _share(ions.take(has), own, light, noise_floor)
        for letter, has in zip(letters, ions.residues(letters).T, strict=True)
    }
    purity = _estimate(measured.models, "purity")
    return LabelCheck(measured.run[0], label.channels[own], residues, purity, conversion, converts)


def incorporation_cautions(checks: Sequence[LabelCheck]) -> Iterator[Caution]:
    """Names the worst residue of the worst run."""
    poor = [
        (share.incorporation, letter, check)
        for check in checks
        for letter, share in check.residues.items()
        if share.incorporation is not None and (share.ci_high or 1) < _USUAL_INCORPORATION
    ]
    if poor:
        value, letter, check = min(poor, key=lambda each: each[0])
        yield Caution(
            "Incomplete labelling, or a mixture",
            f"{check.run}: {value:.1%} of {letter} is {check.channel}. That is a poor label {check.condition_text}: "
            "the rest would count as light in every ratio. Label for more doublings, in dialysed serum.",
        )


def _is_alone(ions: CheckedIons, letters: str, own: int, light: int) -> bool:
    """One residue is enough, since the other may be the one whose label failed."""
    ions = ions.take((ions.height > 0) & (ions.areas.area[:, own] + ions.areas.area[:, light] >= 0))
    third = np.delete(ions.present[ions.strong], [own, light], axis=1)
    if not len(ions) or third.sum() > _THIRD_CHANNEL_SHARE * len(third):
        return False
    labelled = (ions.areas.area[:, own] > _LEAST_FOLD * ions.areas.area[:, light]).astype(float)
    for has in ions.residues(letters).T:
        votes = group_median(ions.protein[has], labelled[has], int(ions.protein.max()) + 1)
        votes = votes[np.isfinite(votes)]
        if len(votes) >= _FEWEST_VOTES and votes.mean() >= _MOST_PROTEINS:
            return True
    return False


def _share(ions: CheckedIons, own: int, light: int, noise_floor: float) -> ResidueShare:
    areas = ions.areas
    seen = areas.area[:, light] / areas.area[:, own]
    most = np.where(seen > 0, seen, areas.area_high[:, light] / areas.area[:, own])
    return residue_share(ions.protein, areas.height[:, own] / noise_floor, seen, most)


def _estimate(runs: Sequence[RunResult], name: str) -> float | None:
    """A FAIMS file has one for each voltage."""
    values = [value for run in runs if (value := run.model.measured(name)) is not None]
    return float(np.median(values)) if values else None
