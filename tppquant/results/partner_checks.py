"""Whether a run's peptides have the partners that its label gives them."""

from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from tppquant.results.cautions import MIN_COUNT, Caution
from tppquant.results.checked_ions import CheckedIons, PartialLabel, numbered
from tppquant.robust import group_median

RESIDUES = "ACDEFGHIKLMNPQRSTVWY"
_FEW = 8
# Wrong identifications and peptides that go their own way account for a few percent.
_MAX_CONTRADICTED_SHARE = 0.15
_DISAGREEING_FOLD = 2.0
_EMPTY_IDENTIFIED_SHARE, _EMPTY_PRESENT_SHARE = 0.01, 0.1
_CHECK_LABEL = "Compare the label with what was used at the bench, and give its shifts with --label."


def partner_findings(
    ions: CheckedIons, channels: tuple[str, ...], partial: PartialLabel | None = None
) -> list[Caution]:
    """The first that applies: they are signs of one fault, the plainest first."""
    found = chain(_each_alone(ions, channels), _residue_alone(ions, partial), _forms_disagree(ions, channels))
    return list(islice(found, 1))


def _each_alone(ions: CheckedIons, channels: tuple[str, ...]) -> Iterator[Caution]:
    """Extreme ratios in both directions look the same, but no protein is then alone in two channels."""
    alone, measured = ions.alone, ions.present.any(axis=1)
    for one, other in combinations(range(len(channels)), 2):
        lone, seen = ([rows & (ions.channel == channel) for channel in (one, other)] for rows in (alone, measured))
        if all(a.sum() >= _FEW and 2 * a.sum() > b.sum() for a, b in zip(lone, seen, strict=True)):
            first, second = (np.bincount(ions.protein[rows], minlength=len(ions)) for rows in lone)
            contradicted = np.count_nonzero(first * second)
            if contradicted >= max(_FEW / 2, _MAX_CONTRADICTED_SHARE * np.count_nonzero(first + second > 1)):
                shares = [
                    f"{a.sum() / b.sum():.0%} of the {channels[channel]}-identified ions are {channels[channel]} only"
                    for a, b, channel in zip(lone, seen, (one, other), strict=True)
                ]
                yield Caution(
                    "The partners are not where the label puts them",
                    f"{' and '.join(shares)}, even within one protein. The label's shift or its sites are probably "
                    f"wrong, or the two forms elute far apart. {_CHECK_LABEL}",
                )


def _residue_alone(ions: CheckedIons, partial: PartialLabel | None) -> Iterator[Caution]:
    """In a sample that was run alone, a residue without partners is one that is fully labelled."""
    strong = ions.take(ions.strong & (partial.comparable(ions) if partial else True))
    has, alone = strong.residues(RESIDUES), strong.alone[:, None]
    with_it, without = ((rows & alone).sum(axis=0) / np.maximum(rows.sum(axis=0), 1) for rows in (has, ~has))
    enough = np.minimum(has.sum(axis=0), (~has).sum(axis=0)) >= MIN_COUNT
    # One spiked or unlabelled protein also lacks partners, but in all its peptides.
    enough &= [len(np.unique(strong.protein[rows])) >= _FEW for rows in (has & alone).T]
    enough &= [not partial or residue not in partial.residues for residue in RESIDUES]
    excess = np.where(enough, with_it - without, 0)
    if excess[at := excess.argmax()] > 0.5:
        yield Caution(
            "Peptides with one residue have no partner",
            f"{with_it[at]:.0%} of the strong peptides with {RESIDUES[at]} have no partner, against {without[at]:.0%} "
            f"of the others. {RESIDUES[at]} probably carries another shift than the label gives it. {_CHECK_LABEL}",
        )


def _forms_disagree(ions: CheckedIons, channels: tuple[str, ...]) -> Iterator[Caution]:
    """By bare sequence, since a label site that was overlooked makes the two look like different modified forms."""
    peptide = numbered(ions.sequence)
    for light, heavy in combinations(range(len(channels)), 2):
        ratios = ions.areas.ratios(heavy, light)
        at_most, at_least = (
            group_median(peptide[rows], np.clip(bound[rows], 1e-9, 1e9), len(ions))
            for channel, bound in ((light, ratios.ci_high), (heavy, ratios.ci_low))
            for rows in [(ions.channel == channel) & ~np.isnan(bound)]
        )
        both, apart = np.isfinite(at_most + at_least).sum(), (at_least > _DISAGREEING_FOLD * at_most).sum()
        if apart >= max(_FEW, _MAX_CONTRADICTED_SHARE * both):
            yield Caution(
                "A peptide's two identifications disagree",
                f"{apart:,} of the {both:,} peptides that were identified both {channels[light]} and {channels[heavy]} "
                "get ratios from the two that are over twofold apart. The label probably has a site or a shift that "
                f"was overlooked, or the two forms elute far apart. {_CHECK_LABEL}",
            )


def unused_channels(ions: CheckedIons) -> list[int]:
    """Those that are neither identified nor seen beside strong peptides."""
    strong = ions.strong
    if strong.sum() < MIN_COUNT / 2:
        return []
    identified = np.bincount(ions.channel, minlength=ions.present.shape[1]) / len(ions)
    present = ions.present[strong].mean(axis=0)
    return np.flatnonzero((identified <= _EMPTY_IDENTIFIED_SHARE) & (present <= _EMPTY_PRESENT_SHARE)).tolist()
