"""The paragraph that says what was done, with the papers to cite."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant import __version__
from tppquant.engine.measurement import RunResult
from tppquant.kinetics.turnover import Turnover
from tppquant.results.cautions import NO_MAJORITY
from tppquant.results.incorporation import incorporation_texts, is_corrected
from tppquant.results.proteins import Quantification
from tppquant.settings import Settings
from tppquant.study.comparison import Comparison, count_any_changes
from tppquant.table import Table
from tppquant.wording import counted

_PAPERS = {
    "[yoon]": "Yoon JY, Lim KY, Lee S, Park K, Paek E, Kang UB, Yeom J, Lee C (2010). Improved quantitative analysis "
    "of mass spectrometry using quadratic equations. J Proteome Res. doi:10.1021/pr100183t",
    "[ye]": "Ye X, Luke BT, Johann DJ Jr, Ono A, Chan KC, Prieto DA, Issaq HJ, Veenstra TD, Blonder J (2010). An "
    "optimized method for computing 18O/16O ratios of differentially stable-isotope labeled peptides in the context of "
    "post-digestion 18O exchange/labeling. Anal Chem 82, 5878-5886. doi:10.1021/ac101284c",
    "[zhang]": "Zhang G, Ueberheide BM, Waldemarson S, Myung S, Molloy K, Eriksson J, Chait BT, Neubert TA, Fenyö D "
    "(2010). Protein quantitation using mass spectrometry. Methods Mol Biol 673, chapter 13. "
    "doi:10.1007/978-1-60761-842-3_13",
}
_AREAS = {
    "envelope": "Areas came from a robust fit of exact-composition isotope envelopes to each peptide's scans and "
    "isotope peaks, in which identified neighbours were subtracted and cells that held other ions were discounted.",
    "quadratic": "Overlap between the partners' isotope clusters was removed with quadratic equations [yoon].",
    "poisson": "The 16O and 18O forms were separated by fitting their isotope cluster [ye].",
    "sum": "Areas are the sums of each channel's isotope peaks.",
}
_CENTRED = "centred on the largest population of proteins, or on their median where none stood out"
_NORMALISATIONS = {
    "median": f"Samples were normalised by their median log ratio, then {_CENTRED}.",
    "intensity": f"Samples were normalised by an intensity-dependent trend of their log ratios, then {_CENTRED}.",
    "proteins": "Samples were normalised on proteins that were named as unchanged.",
    "none": "Samples were not normalised.",
}
_EMPIRICAL_NULL = "against an empirical null distribution that depends on intensity and peptide count [zhang]"
_Q_VALUES = "q-values follow the Benjamini-Hochberg procedure."


class Methods(NamedTuple):
    text: str
    references: list[str]


def run_methods(result: Quantification) -> Methods:
    sentences = _measurement(result, result.runs) + _rejected(result.psms, "PSM")
    if len(result.channels) > 1:
        sentences.append(
            "Peptide and protein ratios are robust, precision-weighted averages that count each chromatographic peak "
            "once, and are given with 95% intervals. Where one partner was not detected, a bound is given instead."
        )
    if result.spiked:
        sentences.append("Proteins with spiked standards were measured by those alone, without normalisation.")
    if np.isfinite(result.proteins["q_value"]).any() and all(each.title != NO_MAJORITY for each in result.cautions):
        sentences.append(f"Protein ratios were {_CENTRED}, and tested {_EMPIRICAL_NULL}; {_Q_VALUES}")
    return _cited(sentences + _sites(result))


def study_methods(result: Comparison) -> Methods:
    sentences = _measurement(result, result.models)
    if result.alignments:
        sentences.append("Retention times were aligned on shared identifications.")
    if result.runs["transfer_candidates"].sum():
        sentences.append(
            "Identifications were transferred between runs at a false transfer rate of "
            f"{100 * result.study_settings.transfer_fdr:g}%, as estimated with decoys."
        )
    sentences += _rejected(result.measurements, "measurement")
    sentences.append(_NORMALISATIONS[result.study_settings.normalise])
    sentences.append(
        f"Protein changes were rolled up from the ratios of peptide {result.study_settings.quantity}s between "
        "samples; missing values were not imputed. A protein that one condition lacked was tested at the highest "
        "amount that could have been missed there, which gives a bound on its change."
    )
    tests = {contrast.test for contrast in result.contrasts}
    if "moderated_t" in tests:
        sentences.append("Contrasts with replicates were tested with a moderated t-test.")
    if result.blocks:
        sentences.append(f"The linear model had fixed effects for {' and '.join(result.blocks)}.")
    if result.contrasts and count_any_changes(result.proteins, result.contrasts[0]) is not None:
        sentences.append("Differences among all conditions were tested with a moderated F-test.")
    if result.enriched_log2_offsets:
        how = "as the whole-proteome runs were" if result.study_settings.keep_offset else "on their own unchanged sites"
        sentences.append(f"Sites were quantified in the enriched runs, normalised {how}, and proteins in the others.")
    if "empirical_null" in tests:
        sentences.append(f"Contrasts without replicates were tested {_EMPIRICAL_NULL}.")
    if tests - {"none"}:
        sentences.append(f"The {_Q_VALUES}")
    return _cited(sentences + _sites(result))


def turnover_methods(result: Turnover) -> Methods:
    sentences = _measurement(result, result.models)
    if result.reference:
        return _cited(sentences + _with_reference(result))
    sentences.append(
        "Each peptide's ratio of new to old protein was converted to a rate of first-order replacement, or to a bound "
        "on it. Rates and bounds were joined robustly, weighted by their intervals, into peptides and then proteins."
    )
    if result.pool_measured:
        sentences.append(
            "The enrichment of the amino acid pool was estimated in each sample from the mixed forms of peptides with "
            f"two label sites ({result.pool_text}), and corrected for."
        )
    sentences.append(f"Growth was {result.growth_text}.")
    if len(result.conditions) > 1:
        sentences.append(f"Log half-lives were compared between conditions with a t-test; {_Q_VALUES}")
    return _cited(sentences)


def _with_reference(result: Turnover) -> list[str]:
    sentences = [
        f"The {result.reference} channel was one constant reference, and each sample was scaled so that the steadiest "
        "half of the proteins kept their total over it.",
        "First-order rates of degradation were taken from old protein over the reference, with each protein's level at "
        "time 0 fitted, and constant rates of synthesis from new protein over the reference. Rates and bounds were "
        "joined robustly, weighted by their intervals, into peptides and then proteins.",
    ]
    if result.pool_measured:
        sentences.append(
            "The enrichment of the amino acid pool was estimated in each condition from peptides with one and two "
            f"label sites and from the curves' shape ({result.pool_text}), and corrected for."
        )
    sentences.append(f"Growth was {result.growth_text}.")
    if len(result.conditions) > 1:
        sentences.append(f"Both log rates were compared between conditions with a t-test; {_Q_VALUES}")
    return sentences


def _sites(result: Quantification | Comparison) -> list[str]:
    if (sites := result.sites) is None or not len(sites["protein"]):
        return []
    sure = f", from PSMs with a localisation probability of at least {result.settings.min_localisation:g}"
    return [
        f"Modified sites were quantified over all their peptides and charge states"
        f"{sure * bool(np.isfinite(sites['localisation']).any())}; a peptide with several sites counted for that "
        "combination. Site values were also divided by their protein's, taken from its other peptides, with the "
        "errors of both."
    ]


def _measurement(result: Quantification | Comparison | Turnover, runs: Sequence[RunResult]) -> list[str]:
    settings, labelled = result.settings, len(result.channels) > 1
    design = f"with stable isotope labels ({result.label_description})" if labelled else "without labels [zhang]"
    sentences = [f"Peptides were quantified from MS1 scans by tppquant {__version__}, {design}."]
    if runs:
        ends = [f"{end(run.model.tolerance_ppm for run in runs):.1f}" for end in (min, max)]
        window = "over the detected elution" if settings.scans is None else f"over ±{settings.scans} scans"
        sentences.append(
            f"Masses were recalibrated on the identifications, and isotope peaks were measured {window}, with a mass "
            f"tolerance of {' to '.join(dict.fromkeys(ends))} ppm."
        )
    if any(run.model.saturation_intensity for run in runs):
        sentences.append("Detector saturation was estimated from the isotopes' proportions and corrected.")
    methods = dict.fromkeys(run.method for run in runs)
    sentences += [_AREAS.get(method, f"Areas came from the {method} method.") for method in methods]
    if "envelope" in methods and labelled and settings.pool_charges and settings.scans is None:
        sentences.append("The charge states of a chromatographic peak were pooled into one ratio.")
    sentences += _incorporation(runs, settings)
    if result.filter.rules:
        sentences.append(f"Identifications were filtered, and {result.filter.text}.")
    return sentences


def _incorporation(runs: Sequence[RunResult], settings: Settings) -> list[str]:
    sentences = [f"The label's enrichment was taken as {settings.enrichment:.1%}."] if settings.enrichment else []
    if not (texts := incorporation_texts(runs)):
        return sentences + ["Ratios were not corrected for incomplete labelling."] * (settings.incorporation == "off")
    if any(each.source == "mixed_forms" for run in runs for each in run.model.residue_incorporation):
        sentences.append(
            "The incorporation of labelled amino acids was measured in each run from the mixed forms of peptides with "
            "two label sites."
        )
    applied = (
        "Ratios were corrected for the incorporation"
        if is_corrected(runs)
        else "No correction was made for incorporation"
    )
    return [*sentences, f"{applied}, and its uncertainty is part of every interval: {'; '.join(texts)}."]


def _rejected(table: Table, noun: str) -> list[str]:
    count = int(table["rejected"].sum())
    return [f"{counted(count, noun)} {'was' if count == 1 else 'were'} rejected on inspection."] if count else []


def _cited(sentences: list[str]) -> Methods:
    text = " ".join(sentences)
    keys = sorted((key for key in _PAPERS if key in text), key=text.index)
    for number, key in enumerate(keys, 1):
        text = text.replace(key, f"[{number}]")
    return Methods(text, [_PAPERS[key] for key in keys])
