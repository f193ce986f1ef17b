"""Spiked standards: telling them from a mixture and from stray partners, and amounts from their ratios."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Estimates, best_first, scaled
from tppquant.rollup.ratios import has_evidence
from tppquant.status import Status
from tppquant.table import first_of_each, ranked, rows_by_group

_FEWEST_OF_A_SAMPLE = 10  # peptides
_STRONGEST_SHARE = 0.1  # of those: in a 1:100 mixture or an early pulse, these still show their partners
_LEAST_ALONE_SHARE = 0.75
FEWEST_STANDARDS = 3
_CHANCE_SDS = 4.0
_FAIR_QUALITY, GOOD_QUALITY = 0.5, 0.8
_CONTRADICTING_FOLD = 3.0  # by which a bound must lie under a ratio of the same protein
_AGREEING_FOLD = 1.5
_LEAST_AREA_SHARE = 0.05  # of the typical standard's, for one that was never identified itself
_MODIFICATION = re.compile(r"(?<!C)\[")  # cysteines are alkylated in every molecule


class Measurements(NamedTuple):
    """A row for each PSM of a target, in a label of two channels."""

    form: np.ndarray
    protein: np.ndarray  # int64: equal for equal lists of proteins
    heavy_to_light: Estimates
    quality: np.ndarray
    identified_heavy: np.ndarray  # bool
    area: np.ndarray  # (rows, 2): light, then heavy


class _Peptides(NamedTuple):
    """Those with a ratio or a bound, each by its best PSM, for one guess of the standards' channel."""

    form: np.ndarray
    protein: np.ndarray
    to_sample: Estimates  # the standards' channel over the sample's
    quality: np.ndarray
    identified: np.ndarray  # how many PSMs it has in the standards' channel
    sample_area: np.ndarray
    standard_area: np.ndarray


def inverted(ratios: Estimates) -> Estimates:
    status = ratios.status.copy()
    status[ratios.status == Status.UPPER_BOUND] = Status.LOWER_BOUND
    status[ratios.status == Status.LOWER_BOUND] = Status.UPPER_BOUND
    with np.errstate(divide="ignore"):
        return Estimates(status, 1 / ratios.value, 1 / ratios.ci_high, 1 / ratios.ci_low)


def is_modified(forms: np.ndarray) -> np.ndarray:
    """Such a standard measures its own form, which is only a part of the protein."""
    return np.array([bool(_MODIFICATION.search(form)) for form in forms.tolist()], bool)


def lacks_standard(status: np.ndarray, heavy: bool) -> np.ndarray:
    """By the status of heavy/light: the sample's form was seen, and the standard was not."""
    return np.asarray(status == (Status.LIGHT_ONLY if heavy else Status.HEAVY_ONLY))


def amounts_fmol(heavy_to_light: Estimates, standard_fmol: np.ndarray, heavy: bool) -> Estimates:
    """In the sample. A standard that did not show gives no amount, nor a bound: it may never have reached the run."""
    amounts = scaled(inverted(heavy_to_light) if heavy else heavy_to_light, standard_fmol)
    missing = lacks_standard(heavy_to_light.status, heavy)
    status = np.where(missing, Status.NO_SIGNAL, amounts.status).astype(np.uint8)
    return Estimates(status, *(np.where(missing, np.nan, column) for column in amounts[1:]))


def common_amounts(protein: np.ndarray, proteins: int, fmol: np.ndarray, heavy: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each protein's geometric mean of its standards' amounts, and the factor that takes each heavy/light to that."""
    with np.errstate(invalid="ignore"):
        common_fmol = np.exp(np.bincount(protein, np.log(fmol), proteins) / np.bincount(protein, minlength=proteins))
    return common_fmol, (common_fmol[protein] / fmol) ** (1 if heavy else -1)


def sample_is_alone(psms: Measurements, heavy: bool) -> bool | None:
    """Whether the strongest peptides lack a partner in the standards' channel. None if there are too few to say."""
    peptides = _peptides(psms, heavy)
    rows = np.flatnonzero(peptides.identified == 0)
    if len(rows) < _FEWEST_OF_A_SAMPLE:
        return None
    count = max(_FEWEST_OF_A_SAMPLE, int(_STRONGEST_SHARE * len(rows)))
    strongest = rows[np.argsort(-peptides.sample_area[rows], kind="stable")[:count]]
    alone = (peptides.to_sample.status[strongest] == Status.UPPER_BOUND).mean()
    return bool(alone >= _LEAST_ALONE_SHARE and 2 * len(rows) > len(peptides.form))


def has_enough_alone(psms: Measurements, heavy: bool) -> bool:
    """What `sample_is_alone` needs to be true. It rules out a mixture without sorting its peptides."""
    status = psms.heavy_to_light.status
    peptides = len(set(psms.form[has_evidence(status)].tolist()))
    alone = np.count_nonzero(lacks_standard(status, heavy))
    return bool(alone >= _LEAST_ALONE_SHARE * int(_STRONGEST_SHARE * peptides / 2))


def is_surely_alone(psms: Measurements, heavy: bool) -> bool:
    """`sample_is_alone`, for a caller to whom too few peptides mean no."""
    return has_enough_alone(psms, heavy) and bool(sample_is_alone(psms, heavy))


def recognise_standards(psms: Measurements) -> tuple[bool, tuple[str, ...]] | None:
    """Whether the standards are heavy, and their forms; None unless the run is of one sample with standards.

    The proof is peptides that were identified in the channel which the sample lacks, and that have a clean partner
    while their protein's other peptides have none. No mixture of two samples gives those.
    """
    heavy = bool(2 * psms.identified_heavy.sum() <= len(psms.form))
    if not is_surely_alone(psms, heavy):
        return None
    peptides = _peptides(psms, heavy)
    paired = (peptides.to_sample.status == Status.QUANTIFIED) & (peptides.quality >= _FAIR_QUALITY)
    identified = peptides.identified > 0
    members = rows_by_group(peptides.protein, int(peptides.protein.max()) + 1)
    sure = np.flatnonzero(paired & identified)
    proven = sum(_is_contradicted(peptides.to_sample, row, members[peptides.protein[row]]) for row in sure.tolist())
    by_chance = identified.sum() * paired[~identified].mean()  # wrong identifications that meet a stray partner
    if proven < max(FEWEST_STANDARDS, len(sure) / 2, by_chance + _CHANCE_SDS * np.sqrt(by_chance)):
        return None
    if _follows_a_residue(peptides.form, sure, paired | identified):
        return None

    # Anything less than an identified standard with its partner needs a second witness.
    alone = identified & (peptides.to_sample.status == Status.LOWER_BOUND)
    tall = peptides.standard_area >= _LEAST_AREA_SHARE * np.median(peptides.standard_area[sure])
    candidate = (identified & (peptides.to_sample.status == Status.QUANTIFIED)) | (tall & (paired | alone))
    standard = (paired & identified) | (alone & (peptides.identified > 1))
    for row in np.flatnonzero(candidate & ~standard).tolist():
        others = [other for other in members[peptides.protein[row]] if other != row and candidate[other]]
        beside_a_sure_one = (paired & identified)[others].any() and peptides.quality[row] >= GOOD_QUALITY
        standard[row] = beside_a_sure_one or any(_agree(peptides.to_sample, row, other) for other in others)
    return heavy, tuple(peptides.form[standard])


def _peptides(psms: Measurements, heavy: bool) -> _Peptides:
    peptide, ratios = ranked(psms.form.tolist()), psms.heavy_to_light
    quality, seen = np.nan_to_num(psms.quality), has_evidence(ratios.status)
    rows = best_first(ratios, quality + 0.5)
    rows = rows[seen[rows]]
    rows = rows[first_of_each(peptide[rows])]
    rows = rows[np.argsort(peptide[rows])]
    own = seen & (psms.identified_heavy == heavy) & ~lacks_standard(ratios.status, heavy)
    identified = np.bincount(peptide[own], minlength=len(peptide))[peptide[rows]]
    to_sample = ratios.take(rows) if heavy else inverted(ratios.take(rows))
    areas = np.nan_to_num(psms.area[rows]).T[:: 1 if heavy else -1]
    return _Peptides(psms.form[rows], psms.protein[rows], to_sample, quality[rows], identified, *areas)


def _follows_a_residue(forms: np.ndarray, standards: np.ndarray, partnered: np.ndarray) -> bool:
    """Whether most peptides that end like the `standards` have a partner: a label that only one residue took."""
    last = np.array([re.sub(r"\[.*?]|[^A-Z]", "", form)[-1:] for form in forms.tolist()])
    [(commonest, _)] = Counter(last[standards].tolist()).most_common(1)
    return bool(partnered[last == commonest].mean() > 0.5)


def _is_contradicted(to_sample: Estimates, row: int, siblings: np.ndarray) -> bool:
    bounds = to_sample.ci_high[siblings[to_sample.status[siblings] == Status.UPPER_BOUND]]
    return bool((_CONTRADICTING_FOLD * bounds < to_sample.ci_low[row]).any())


def _agree(to_sample: Estimates, one: int, other: int) -> bool:
    """Two ratios that are close, or two standards without a partner."""
    if to_sample.status[one] == to_sample.status[other] == Status.LOWER_BOUND:
        return True
    return bool(abs(np.log(to_sample.value[one] / to_sample.value[other])) < np.log(_AGREEING_FOLD))
