"""The label check: whether a run looks like one labelled sample alone, and how much of each residue is labelled."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.extract.run_model import USUAL_INCORPORATION, Incorporation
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
# With ion mobility the run's floor is one ion, and a faint form comes out up to one ion too low. The two figures above
# are for a floor that hides a few.
_IONS_PER_FLOOR = 3.0

# Of labelled over light. The first is beyond an ill-mixed 1:1. The second is for one residue where another is light,
# which takes a failed label; a smaller difference is left to the check of trends.
_LEAST_FOLD, _LEAST_LONE_FOLD = 2.5, 9.0
_EXPLAINED = 1.25  # a light form up to this many times what the mixed forms predict is the sample's own
_MOST_PROTEINS = 0.7  # the rest may be contaminants
_FEWEST_VOTES = 3  # of proteins, to call a sample alone
_THIRD_CHANNEL_SHARE = 0.25  # of the strong ions; chance signal shows in fewer


class ResidueShare(NamedTuple):
    """Shares run from 0 to 1. A bound has only the interval, and with too few peptides all three are None."""

    incorporation: float | None = None
    ci_low: float | None = None  # 95%
    ci_high: float | None = None
    proteins: int = 0  # that it rests on

    @property
    def value_text(self) -> str:
        if self.ci_low is None:
            return "not measured"
        if self.incorporation is None:
            return f"at least {self._ends_percent()[0]}%" if self.ci_low else f"at most {self._ends_percent()[1]}%"
        return f"{self.incorporation:.{self._decimals()}%}"

    @property
    def detail_text(self) -> str:
        if self.ci_low is None:
            return "too few peptides or proteins"
        if self.incorporation is None:
            return f"{'light' if self.ci_low else 'labelled'} form under the noise"
        return "95% interval {} to {}".format(*self._ends_percent())

    @property
    def rest(self) -> "ResidueShare":
        """The share of the other form."""
        value, low, high = (None if each is None else 1 - each for each in self[:3])
        return ResidueShare(value, high, low, self.proteins)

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
    # The peptides with two sites show a complete label, so the light forms were not made in the labelled medium.
    like_a_mixture: bool = False

    @property
    def condition_text(self) -> str:
        return f"if the {self.channel} sample was run alone, and not in a mixture"

    @property
    def conversion_text(self) -> str:
        return "not measured" if self.proline_conversion is None else f"{self.proline_conversion:.1%}"

    @property
    def partial_label(self) -> PartialLabel:
        return PartialLabel("".join(self.residues), self.converts and self.proline_conversion != 0)


def label_check(labelled: LabelledPsms, seen: MeasuredPsms, alone: bool = False) -> LabelCheck | None:
    """For the PSMs of one spectrum file, before any correction for their label.

    None for a mixture, unless the user says that the sample is `alone`; and for a label that is not in amino acids.
    """
    label, letters, light = labelled.label, labelled.label.residues, labelled.label.reference
    if not letters or labelled.rival or not len(every := CheckedIons.of(labelled, seen)):
        return None
    ions, others = every.take(every.sites == 1), [at for at in range(len(label.channels)) if at != light]
    mixed = {at: _by_mixed_forms(seen.models, label.channels[at]) for at in others}
    own = next((at for at in others if _is_alone(ions, letters, at, light, mixed[at])), None)
    if own is None and not alone:
        return None
    if own is None:
        own = max(others, key=lambda at: np.nansum(ions.areas.area[:, at]))

    converts, conversion = bool(label.labelling.proline_13c_15n), _estimate(seen.models, "proline_conversion")
    usable = (ions.height > 0) & (ions.areas.area[:, own] + ions.areas.area[:, light] > 0)
    ions = ions.take(usable & PartialLabel(letters, converts and conversion != 0).comparable(ions))
    noise_floor = max(run.model.noise_floor * (_IONS_PER_FLOOR if run.model.mobility_sd else 1) for run in seen.models)
    residues = {
        letter: _share(ions.take(has), own, light, noise_floor)
        for letter, has in zip(letters, ions.residues(letters).T, strict=True)
    }
    mixture = not alone and _like_a_mixture(every, own, light, [mixed[own].get(letter) for letter in _poor(residues)])
    purity = _estimate(seen.models, "purity")
    return LabelCheck(seen.run[0], label.channels[own], residues, purity, conversion, converts, mixture)


def poor_label_findings(check: LabelCheck) -> Iterator[Caution]:
    if _poor(check.residues) and not check.like_a_mixture:
        yield Caution(
            "Incomplete labelling, or a mixture",
            f"{_worst_text(check)}. That is a poor label {check.condition_text}: the rest counts as light. Label for "
            "more doublings in dialysed serum, or name this search with --incorporation to correct the mixtures.",
        )


def mixture_cautions(checks: Sequence[LabelCheck]) -> Iterator[Caution]:
    """Of the first such run."""
    if check := next((each for each in checks if _poor(each.residues) and each.like_a_mixture), None):
        yield Caution(
            "A mixture, or too few doublings",
            f"{_worst_text(check)}, but the protein that was made with the label has more of it. That is as it should "
            f"be in a mixture. If the {check.channel} sample was run alone, old protein is left in it: label for more "
            "doublings, or name this search with --incorporation to correct the mixtures.",
        )


def _poor(residues: dict[str, ResidueShare]) -> list[str]:
    """The worst first."""
    highest = {letter: share.ci_high for letter, share in residues.items() if share.ci_high is not None}
    return [letter for letter in sorted(highest, key=highest.__getitem__) if highest[letter] < USUAL_INCORPORATION]


def _worst_text(check: LabelCheck) -> str:
    letter = _poor(check.residues)[0]
    return f"{check.run}: {check.residues[letter].value_text} of {letter} is {check.channel}"


def _by_mixed_forms(runs: Sequence[RunResult], channel: str) -> dict[str, Incorporation]:
    """Of a FAIMS file's voltages, the one with most peptides counts."""
    found = (each for run in runs for each in run.model.mixed_form_incorporation if each.channel == channel)
    return {each.residue: each for each in sorted(found, key=lambda each: each.peptides)}


def _is_alone(ions: CheckedIons, letters: str, own: int, light: int, mixed: dict[str, Incorporation]) -> bool:
    """Most proteins are mostly labelled, or have no more of the light form than the mixed forms account for."""
    ions = ions.take((ions.height > 0) & (ions.areas.area[:, own] + ions.areas.area[:, light] >= 0))
    third = np.delete(ions.present[ions.strong], [own, light], axis=1)
    if not len(ions) or third.sum() > _THIRD_CHANNEL_SHARE * len(third):
        return False

    def mostly(has: np.ndarray, fold: float) -> bool | None:
        """None if too few proteins can tell."""
        labelled = (ions.areas.area[has, own] > fold * ions.areas.area[has, light]).astype(float)
        votes = group_median(ions.protein[has], labelled, int(ions.protein.max()) + 1)
        votes = votes[np.isfinite(votes)]
        return bool(votes.mean() >= _MOST_PROTEINS) if len(votes) >= _FEWEST_VOTES else None

    verdicts = []
    for letter, has in zip(letters, ions.residues(letters).T, strict=True):
        share = mixed[letter].ci_low if letter in mixed and mixed[letter].share < 1 else 1.0
        by_mixed_forms = share / (1 - share) / _EXPLAINED if share < 1 else np.inf
        if mostly(has, min(_LEAST_LONE_FOLD, by_mixed_forms)):
            return True
        verdicts.append(mostly(has, _LEAST_FOLD))
    return True in verdicts and False not in verdicts


def _like_a_mixture(ions: CheckedIons, own: int, light: int, mixed: list[Incorporation | None]) -> bool:
    """Where sites are labelled by chance, a peptide with two has a mixed form, and hardly any light one."""
    if not mixed or not all(each and each.ci_low >= USUAL_INCORPORATION for each in mixed):
        return False
    ions = ions.take(ions.strong & ions.present[:, own] & (ions.areas.area[:, light] >= 0))
    one, two = (
        ions.areas.area[rows, light] / ions.areas.area[rows, own] for rows in (ions.sites == 1, ions.sites == 2)
    )
    return bool(len(one) and len(two) and np.median(two) > np.median(one) / 2)


def _share(ions: CheckedIons, own: int, light: int, noise_floor: float) -> ResidueShare:
    """The weaker form is measured against the stronger, which in a failed label is the light one."""
    if 2 * np.count_nonzero(ions.areas.area[:, light] > ions.areas.area[:, own]) > len(ions):
        return _share_of_stronger(ions, light, own, noise_floor).rest
    return _share_of_stronger(ions, own, light, noise_floor)


def _share_of_stronger(ions: CheckedIons, stronger: int, weaker: int, noise_floor: float) -> ResidueShare:
    ions = ions.take(ions.present[:, stronger])
    ions = ions.take(np.argsort(-ions.areas.height[:, stronger], kind="stable"))
    ions = ions.take(first_of_each(np.unique(ions.sequence, return_inverse=True)[1]))
    areas = ions.areas
    seen = areas.area[:, weaker] / areas.area[:, stronger]
    most = np.where(seen > 0, seen, areas.area_high[:, weaker] / areas.area[:, stronger])
    return residue_share(ions.protein, areas.height[:, stronger] / noise_floor, seen, most)


def _estimate(runs: Sequence[RunResult], name: str) -> float | None:
    """A FAIMS file has one for each voltage."""
    values = [value for run in runs if (value := run.model.measured(name)) is not None]
    return float(np.median(values)) if values else None
