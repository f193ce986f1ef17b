"""A run's checks of itself. A finding says that its ratios may be wrong, why, and what to try."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, combinations, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.errors import TppquantError
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.stated_channels import wider_label
from tppquant.ratio.areas import log_width
from tppquant.results.cautions import MIN_COUNT, SUSPECT, Caution, suspect_run
from tppquant.results.checked_ions import CheckedIons, PartialLabel
from tppquant.results.columns import STATUS_TEXTS
from tppquant.results.incorporation import incorporation_findings
from tppquant.results.mobility import search_offset
from tppquant.robust import group_median
from tppquant.status import Status
from tppquant.table import numbered
from tppquant.wording import counted

_TALL_FLOORS = 30.0
_POOR_QUALITY = 0.5
_MAX_POOR_SHARE = 0.3
_MAX_MISFIT_SHARE = 0.5
_MAX_ABSENT_SHARE, _MAX_DOUBTFUL_SHARE = 0.25, 0.6  # in a run with ion mobility; the second includes the first
_INCORPORATION = (
    "18O incorporation",
    "Too little 18O was taken up, or it exchanged back. Inactivate the trypsin after labelling, and label again.",
)
# By field of the run's model: its name in words, and the likely cause.
_LIMITS = {
    "offset_ppm": ("mass offset", "The masses are far off. Recalibrate the file, or widen the search with --ppm."),
    "tolerance_ppm": (
        "mass tolerance",
        "The identified masses are not found where they should be. Check that these are the spectra that were "
        "searched; if the file is badly calibrated, give its largest error with --ppm.",
    ),
    "peak_fwhm_seconds": (
        "peak width",
        "The ions do not elute as peaks, as in an infusion. Fix a window with --scans.",
    ),
    "purity": ("label purity", "The label is far from complete, or has other atoms. Check the heavy sample alone."),
    "incorporation_k": _INCORPORATION,
    "incorporation_r": _INCORPORATION,
    "proline_conversion": (
        "Arg-to-Pro conversion",
        "Most prolines seem to be heavy. If proline was labelled, add it with --label; else add proline to the medium.",
    ),
}

RESIDUES = "ACDEFGHIKLMNPQRSTVWY"
_FEW = 8
# Wrong identifications and peptides that go their own way account for a few percent.
_MAX_CONTRADICTED_SHARE = 0.15
_DISAGREEING_FOLD = 2.0
_EMPTY_IDENTIFIED_SHARE, _EMPTY_PRESENT_SHARE = 0.01, 0.1
_CHECK_LABEL = "Compare the label with what was used at the bench, and give its shifts with --label."

# What the isotopes of an unknown channel can cause. They overlap less in peptides with more sites, such as lysines.
_OF_OVERLAP = (
    "The labelling does not fit",
    "Strong peptides fit badly",
    *(f"The ratio depends on {what}" for what in ("the number of label sites", "the charge", "a residue")),
)

_NOTABLE_FOLD = 1.2  # the error at which a ratio stops counting as right, however wide its interval
_LEAST_FOLD = 1.03  # no instrument is free of trends this small
_NOTABLE_HALF_WIDTHS = 0.5  # of a typical peptide's interval: about what a protein's has
_MIN_PROTEINS = 10
_ENOUGH_IONS = 10_000  # of a larger run, some proteins are passed over
_MIN_Z = 4.0  # of a signed-rank test; some twenty-five trends are tried in each run
_WIDEST_FOLD = 2.5  # of an interval. Weaker partners are seen only when noise lifts them, which is a trend in itself
_CHANGED_FOLD = 1.5


def run_findings(
    labelled: LabelledPsms, measured: MeasuredPsms, partial: PartialLabel | None = None, spiked: bool = False
) -> list[Caution]:
    """For the PSMs of one spectrum file. Runs are checked apart, since each may hold another mixture."""
    if not len(labelled):
        return []
    name, channels = measured.run[0], labelled.label.channels
    found = [Caution("The search and the spectra disagree", text) for text in measured.misplaced]
    for run in measured.models:
        found += [*_estimate_findings(run), *_off_mass(run, channels), *incorporation_findings(run.model)]
    if labelled.rival:
        found.append(Caution("The spectra fit another label", labelled.rival))
    suspect = list(suspect_run(name, STATUS_TEXTS[measured.areas.status]))
    if len(ions := CheckedIons.of(labelled, measured)):
        suspect = suspect or list(_chance_matches(name, ions, measured.models))
        found += _poor_fits(ions, max(run.model.noise_floor for run in measured.models))
        if len(channels) > 1 and not spiked:
            found += partner_findings(ions, channels, partial) or trend_findings(ions, channels, partial)
    further = _undeclared_channels_advice(labelled) if found else ""
    named = (Caution(title, f"{name}: {text}{further * (title in _OF_OVERLAP)}") for title, text, _ in found)
    return [*suspect, *dict.fromkeys(named)]


def _undeclared_channels_advice(labelled: LabelledPsms) -> str:
    """Empty unless the label is a part of a known one with more channels."""
    if (wider := wider_label(labelled.label)) is None:
        return ""
    is_dia = any(search.at_apex for search in labelled.psms.searches)
    otherwise = "put DIA-NN's log with all channels beside the report" if is_dia else "search again for all of them"
    return (
        " Or the sample has channels that the search did not declare, whose isotopes lie under those that were "
        f"measured. Then name them all, as with --label {wider.name}, or {otherwise}."
    )


def _estimate_findings(run: RunResult) -> Iterator[Caution]:
    for words, advice in (_LIMITS[field] for field in run.model.at_limit):
        yield Caution(
            "An estimate is at its limit",
            f"The {words} is at the limit of what can be estimated, so ratios that rest on it may be wrong. {advice}",
        )
    if run.model.misfit_share > _MAX_MISFIT_SHARE and not run.model.at_limit:
        yield Caution(
            "The labelling does not fit",
            f"{run.model.misfit_share:.0%} of the strongest heavy envelopes do not fit the run's one label purity. "
            "The enrichment may differ from protein to protein, as in a pulse, or the label has other atoms. Look at "
            "the isotope plots in the report.",
        )


def _off_mass(run: RunResult, channels: tuple[str, ...]) -> Iterator[Caution]:
    named = zip(channels, run.model.channel_offsets_ppm, strict=False)
    if offsets := [f"{name} by {ppm:+.1f} ppm" for name, ppm in named if ppm]:
        yield Caution(
            "A channel is off its mass",
            f"Against the other channels, the peaks are off their mass: {', '.join(offsets)}. The reagent probably has "
            f"other heavy atoms, such as 13C in place of 2H. {_CHECK_LABEL}",
        )


def _chance_matches(name: str, ions: CheckedIons, runs: Sequence[RunResult]) -> Iterator[Caution]:
    """An ion that is sought over all mobilities often finds something in another sample's file, but seldom a good fit.

    Stated mobilities that fit the run show that it is the right one, however weak its ions are.
    """
    sought = all(run.model.mobility_sd and search_offset(run.model) is None for run in runs)
    absent = np.mean(ions.areas.status == Status.NO_SIGNAL)
    doubtful = np.mean(~ions.present.any(axis=1) | (ions.areas.quality < _POOR_QUALITY))
    if sought and len(ions) >= MIN_COUNT and absent > _MAX_ABSENT_SHARE and doubtful > _MAX_DOUBTFUL_SHARE:
        yield Caution(
            SUSPECT,
            f"{name}: {absent:.0%} of the ions have no MS1 signal at any mobility, and only {1 - doubtful:.0%} fit "
            "well, so the others may be chance matches. Check that these are the spectra that were searched.",
        )


def _poor_fits(ions: CheckedIons, noise_floor: float) -> Iterator[Caution]:
    """A faint partner lowers the quality of a sound fit, so every channel that is there must be tall."""
    faintest = np.where(ions.present, ions.areas.height, np.inf).min(axis=1)
    strong = ions.strong & (faintest > _TALL_FLOORS * noise_floor)
    # An ion that the fit gave up has no height, and counts as strong as often as any other.
    refused = (ions.areas.status == Status.POOR_FIT).sum() / 2
    poor, total = (ions.areas.quality[strong] < _POOR_QUALITY).sum() + refused, strong.sum() + refused
    if total >= MIN_COUNT and poor > _MAX_POOR_SHARE * total + np.sqrt(total):
        yield Caution(
            "Strong peptides fit badly",
            f"{poor / total:.0%} of the strong peptides do not have the isotope pattern that their formula gives. "
            "The label may be another or incomplete, the detector saturated, or the file deisotoped. Look at the "
            "isotope plots in the report.",
        )


def merged(findings: Iterable[Sequence[Caution]]) -> list[Caution]:
    """From each run's: what several runs have is given for the first, with a count of the others."""
    runs_with: dict[str, list[list[Caution]]] = {}
    for own in findings:
        for title in dict.fromkeys(finding.title for finding in own):
            runs_with.setdefault(title, []).append([finding for finding in own if finding.title == title])
    return [
        finding._replace(text=finding.text + (f" Likewise in {counted(len(others), 'more run')}." if others else ""))
        for first, *others in runs_with.values()
        for finding in first
    ]


def refuse_findings(path: Path, findings: Sequence[Caution]) -> None:
    """What `--strict` does."""
    if findings:
        listed = "\n".join(f"{finding.title}. {finding.text}" for finding in findings)
        raise TppquantError(
            f"{path}: {counted(len(findings), 'finding')} under --strict, so no result was written.\n{listed}"
        )


def partner_findings(
    ions: CheckedIons, channels: tuple[str, ...], partial: PartialLabel | None = None
) -> list[Caution]:
    """Signs that the partners are not those of the label. They are of one fault, so only the plainest is given."""
    found = chain(_each_alone(ions, channels), _residue_alone(ions, partial), _forms_disagree(ions, channels))
    return list(islice(found, 1))


def _each_alone(ions: CheckedIons, channels: tuple[str, ...]) -> Iterator[Caution]:
    """Extreme ratios in both directions look the same, but no protein is then alone in two channels.

    A form with a biological modification may go its own way, and so is held only against itself.
    """
    alone, measured = ions.alone, ions.present.any(axis=1)
    for one, other in combinations(range(len(channels)), 2):
        lone, seen = ([rows & (ions.channel == channel) for channel in (one, other)] for rows in (alone, measured))
        if all(a.sum() >= _FEW and 2 * a.sum() > b.sum() for a, b in zip(lone, seen, strict=True)):
            alike = numbered(zip(ions.protein.tolist(), ions.biological_form, strict=True))
            first, second = (np.bincount(alike[rows], minlength=len(ions)) for rows in lone)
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
    """Only biological modifications set forms apart, since a label site that was overlooked looks like another."""
    peptide = numbered(zip(ions.sequence, ions.biological_form, strict=True))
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


class _Split(NamedTuple):
    title: str
    high: np.ndarray
    low: np.ndarray
    words: tuple[str, str]  # for the high and the low peptides
    advice: str
    error_steps: float = 0.5  # a typical peptide's error, over the step between the two kinds


def trend_findings(ions: CheckedIons, channels: tuple[str, ...], partial: PartialLabel | None = None) -> list[Caution]:
    """The steepest trend of the ratio with what it should not depend on. Sites, charge, time and residues go together.

    Peptides are compared within their protein, so that real changes, however many, make no trend. Those with a
    biological modification change by themselves, and are left out.
    In a sample that was run alone the ratio must depend on the sites and their residues, so that is no trend.
    """
    ions = ions.take((ions.biological_form == "") & (partial.comparable(ions) if partial else True))
    ions = ions.take(ions.protein % (len(ions) // _ENOUGH_IONS + 1) == 0)
    found: list[tuple[float, Caution]] = []
    for heavy in range(1, len(channels)):
        for light in range(heavy):
            ratios = ions.areas.ratios(heavy, light)
            sure = (ratios.status == 0) & (log_width(ratios) < np.log(_WIDEST_FOLD))
            if sure.sum() >= 2 * _MIN_PROTEINS:
                pair, log_ratio = f"{channels[heavy]}/{channels[light]}", np.log(ratios.value[sure])
                half_width = float(np.median(log_width(ratios)[sure])) / 2
                found += _trends(ions.take(sure), log_ratio, half_width, pair, partial.residues if partial else "")
    return [max(found, key=lambda each: each[0])[1]] if found else []


def _trends(
    ions: CheckedIons, log_ratio: np.ndarray, half_width: float, pair: str, exempt: str
) -> Iterator[tuple[float, Caution]]:
    """Those that are certain, and large against the `half_width` of a typical interval."""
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
            step, rank = float(np.median(steps)), np.argsort(np.argsort(np.abs(steps))) + 1.0
            z = abs(np.sign(steps) @ rank) / np.linalg.norm(rank)
            notable = min(_NOTABLE_HALF_WIDTHS * half_width / split.error_steps, np.log(_NOTABLE_FOLD))
            if abs(step) > max(notable, np.log(_LEAST_FOLD)) and z >= _MIN_Z:
                text = (
                    f"Within {len(steps):,} proteins, {pair} is {np.exp(abs(step)):.2f}-fold {sides[step > 0]} for "
                    f"{split.words[0]} than for {split.words[1]}. {split.advice}"
                )
                yield abs(step), Caution(f"The ratio depends on {split.title}", text)
                break


def _splits(ions: CheckedIons, residues: str) -> Iterator[_Split]:
    more, fewer = _ends(ions.sites)
    # Every site costs a step, so no peptide is free of this error, and a protein's peptides all err to one side.
    per_step = np.ptp([ions.sites[rows].mean() for rows in (more, fewer)]) if more.any() and fewer.any() else 1.0
    yield _Split(
        "the number of label sites", more, fewer, ("peptides with more label sites", "those with fewer"),
        "The labelling is probably incomplete in one channel, or a stated --incorporation is wrong. Check it by "
        "searching each sample alone, with the label as a variable modification.", ions.sites.mean() / per_step,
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
            "The label is probably incomplete on the residues of the peptides with less of the heavier form, or cells "
            "have made one of their residues from a labelled amino acid. Check the heavy sample alone.",
        )  # fmt: skip


def _ends(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest and the lowest third, or what lies above and at the commonest count."""
    low, high = np.quantile(values, [1 / 3, 2 / 3], method="nearest")
    if low < high:
        return values >= high, values <= low
    above, below = values > low, values < low
    return (above, ~above) if above.sum() >= below.sum() else (~below, below)
