"""The incorporation of a residue whose mixed forms cannot be seen, as heavy lysine's are under a triplex's medium.

A protein's peptides have one ratio, whichever residue they carry. So where the other residue's incorporation is known,
what this one's peptides have more of the light form is their own unlabelled share.
"""

import math
from dataclasses import replace

import numpy as np

from tppquant.engine.incorporation import corrected
from tppquant.extract.run_model import Incorporation, RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas, log_width
from tppquant.robust import Z95, group_median, robust_sd
from tppquant.table import first_of_each

_FEWEST_PROTEINS = 10
_LEAST_SHARE = 0.8  # a larger difference between the residues may have any cause, and is left to the checks
_BETWEEN_PEPTIDES_LOG_SD = 0.03
_COMMON_LOG_SD = 0.01  # by which the two residues' ratios differ for other reasons
_MEDIAN_ERROR = 1.25  # over that of a mean


def with_hidden_residues(
    model: RunModel, seen: Areas, ions: Precursors, protein: np.ndarray, labelling: Labelling
) -> RunModel:
    """Replaces a guess from related residues, where the proteins say more or say otherwise."""
    rows = np.flatnonzero(ions.trusted & (ions.residue_sites.sum(axis=1) == 1) & (seen.status == 0))
    rows = rows[np.lexsort((-np.nansum(seen.area[rows], axis=1), ions.peptide[rows]))]
    rows = rows[first_of_each(ions.peptide[rows])]
    seen, ions, protein = seen.take(rows), ions.take(rows), np.unique(protein[rows], return_inverse=True)[1]
    settled = []
    for guess in model.residue_incorporation:
        found = _from_proteins(guess, model, seen, ions, protein, labelling) if guess.source == "related" else None
        settled.append(found if found and _says_more(found, guess) else guess)
    return replace(model, residue_incorporation=tuple(settled))


def _says_more(found: Incorporation, guess: Incorporation) -> bool:
    apart = found.ci_high < guess.ci_low or found.ci_low > guess.ci_high
    return apart or found.ci_high - found.ci_low < guess.ci_high - guess.ci_low


def _from_proteins(
    guess: Incorporation, model: RunModel, seen: Areas, ions: Precursors, protein: np.ndarray, labelling: Labelling
) -> Incorporation | None:
    """`ions` are distinct peptides with one label site."""
    complete = replace(guess, share=1.0, ci_low=1.0, ci_high=1.0)
    others = tuple(complete if each is guess else each for each in model.residue_incorporation)
    areas = corrected(seen, ions, labelling, replace(model, residue_incorporation=others))
    light = areas.ratios(0, labelling.channels.index(guess.channel))
    known = [e.residue for e in others if e.channel == guess.channel and e.source in ("mixed_forms", "stated")]
    letters, count = np.array([residue.site for residue in labelling.residues]), int(protein.max(initial=-1)) + 1
    residue = letters[ions.residue_sites.argmax(axis=1)]

    def by_protein(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Light over labelled, and its variance in logs."""
        chosen = chosen & (light.value > 0)
        variance = (log_width(light)[chosen] / (2 * Z95)) ** 2 + _BETWEEN_PEPTIDES_LOG_SD**2
        precision = np.bincount(protein[chosen], 1 / variance, count)
        return group_median(protein[chosen], light.value[chosen], count), 1 / np.maximum(precision, 1e-9)

    (own, own_variance), (true, true_variance) = (
        by_protein(residue == guess.residue),
        by_protein(np.isin(residue, known)),
    )
    both = np.isfinite(own + true)
    if both.sum() < _FEWEST_PROTEINS:
        return None
    # With a share p labelled, a true light/labelled of t reads (t + 1 - p) / p.
    odds = ((own - true) / (1 + true))[both]
    lever = ((true + (1 / guess.share - 1)) / (1 + true))[both]
    sd = lever * np.sqrt(own_variance + true_variance)[both]
    middle = float(np.quantile(odds, 0.5, weights=sd**-2, method="inverted_cdf"))
    error = _MEDIAN_ERROR * max(robust_sd((odds - middle) / sd), 1.0) / math.sqrt(np.sum(sd**-2))
    # The known residue's own error is in every protein alike.
    reference = max(
        (each.ci_high - each.ci_low) / 2 for each in others if each.channel == guess.channel and each.residue in known
    )
    half = math.hypot(Z95 * error, Z95 * _COMMON_LOG_SD * np.average(lever, weights=sd**-2), reference)
    share, least, most = (1 / (1 + max(each, 0)) for each in (middle * (middle > half), middle + half, middle - half))
    if share < _LEAST_SHARE or least == 1:
        return None
    peptides = int(np.count_nonzero(both[protein] & (residue == guess.residue)))
    return Incorporation(guess.channel, guess.residue, share, least, most, "proteins", peptides)
