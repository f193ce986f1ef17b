"""A run's checks of itself. A finding says that its ratios may be wrong, why, and what to try."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.errors import TppquantError
from tppquant.labels.assignment import LabelledPsms
from tppquant.results.cautions import MIN_COUNT, Caution, suspect_run
from tppquant.results.checked_ions import CheckedIons, PartialLabel
from tppquant.results.columns import STATUS_TEXTS
from tppquant.results.partner_checks import partner_findings
from tppquant.results.trend_checks import trend_findings
from tppquant.status import Status
from tppquant.wording import counted

_TALL_FLOORS = 30.0
_POOR_QUALITY = 0.5
_MAX_POOR_SHARE = 0.3
_MAX_MISFIT_SHARE = 0.5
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


def run_findings(labelled: LabelledPsms, measured: MeasuredPsms, partial: PartialLabel | None = None) -> list[Caution]:
    """For the PSMs of one spectrum file. Runs are checked apart, since each may hold another mixture."""
    if not len(labelled):
        return []
    name, channels = measured.run[0], labelled.label.channels
    found = [finding for run in measured.models for finding in _estimate_findings(run)]
    if labelled.rival:
        found.append(Caution("The spectra fit another label", labelled.rival))
    if len(ions := CheckedIons.of(labelled, measured)):
        found += _poor_fits(ions, max(run.model.noise_floor for run in measured.models))
        if len(channels) > 1:
            found += partner_findings(ions, channels, partial) or trend_findings(ions, channels, partial)
    named = (Caution(title, f"{name}: {text}", warning=True) for title, text, _ in found)
    return [*suspect_run(name, STATUS_TEXTS[measured.areas.status]), *dict.fromkeys(named)]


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
