"""The paragraph that says what was done, with the papers to cite."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant import __version__
from tppquant.engine.measurement import RunResult
from tppquant.kinetics.turnover import Turnover
from tppquant.results.cautions import NO_MAJORITY
from tppquant.results.columns import RELATIVE_RATIO
from tppquant.results.incorporation import incorporation_texts, is_corrected
from tppquant.results.mobility import mobility_fwhm, search_ignored, search_offset, with_mobility
from tppquant.results.proteins import Quantification
from tppquant.rollup.centre import MIN_POINTS_FOR_A_CURVE, MIN_PROTEINS_TO_NORMALISE
from tppquant.settings import FEW_CHANNELS, Settings
from tppquant.status import Status
from tppquant.study.comparison import Comparison, count_any_changes
from tppquant.wording import counted, span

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
    "isotope peaks, in which {}cells that held other ions were discounted.",
    "quadratic": "Overlap between the partners' isotope clusters was removed with quadratic equations [yoon].",
    "poisson": "The 16O and 18O forms were separated by fitting their isotope cluster [ye].",
    "sum": "Areas are the sums of each channel's isotope peaks.",
}
_CENTRED = "centred on the largest population of proteins, or on their median where none stood out"
_EMPIRICAL_NULL = "against an empirical null distribution that depends on intensity and peptide count [zhang]"
_Q_VALUES = "q-values follow the Benjamini-Hochberg procedure."


class Methods(NamedTuple):
    text: str
    references: list[str]


def run_methods(result: Quantification) -> Methods:
    sentences = _measurement(result, result.runs) + _rejected(int(result.psms["rejected"].sum()), "PSM")
    if len(result.channels) > 1:
        sentences.append(
            "Peptide and protein ratios are robust, precision-weighted averages that count each chromatographic peak "
            "once, and are given with 95% intervals. Where one partner was not detected, a bound is given instead."
        )
    if len(result.channels) > FEW_CHANNELS:
        sentences.append(
            f"The {len(result.channels)} channels were fitted together, and each is given as its ratio to the channel "
            f"{result.settings.pair[1]}."
        )
    sentences += _standards(result)
    if np.isfinite(result.proteins["q_value"]).any() and all(each.title != NO_MAJORITY for each in result.cautions):
        sentences.append(f"Protein ratios were {_CENTRED}, and tested {_EMPIRICAL_NULL}; {_Q_VALUES}")
    return _cited(sentences + _sites(result))


def study_methods(result: Comparison) -> Methods:
    sentences = _measurement(result, result.models)
    if aligned := len(result.alignments):
        where = _in_runs(aligned, len(result.runs["run"]))
        sentences.append(f"Retention times were aligned on shared identifications{where}.")
    rate = f"a false transfer rate of {100 * result.study_settings.transfer_fdr:g}%, as estimated with decoys"
    if result.runs["transferred"].any():
        sentences.append(f"Identifications were transferred between runs at {rate}.")
    elif result.runs["transfer_candidates"].any():
        sentences.append(f"No identification could be transferred between runs at {rate}.")
    sentences += [*_rejected(result.rejected_peaks, "measurement"), *_standards(result)]
    sentences += [_normalisation(result), *_protein_changes(result)]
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


def _normalisation(result: Comparison) -> str:
    """With too few ions there is no trend, and with too few proteins no centring."""
    method, proteins = result.study_settings.normalise, result.proteins
    if method == "none":
        return "Samples were not normalised."
    if method == "proteins":
        return "Samples were normalised on proteins that were named as unchanged."
    curved = method == "intensity" and result.protein_samples["ions"].max() >= MIN_POINTS_FOR_A_CURVE
    by = "an intensity-dependent trend of their log ratios" if curved else "their median log ratio"
    compared = Counter(proteins["contrast"][np.isfinite(proteins["log2_fold_change"]) & ~proteins["contaminant"]])
    centred = max(compared.values(), default=0) >= MIN_PROTEINS_TO_NORMALISE
    return f"Samples were normalised by {by}{f', then {_CENTRED}' * centred}."


def _protein_changes(result: Comparison) -> list[str]:
    proteins = result.proteins
    sentences = [
        f"Protein changes were rolled up from the ratios of peptide {result.study_settings.quantity}s between "
        "samples; missing values were not imputed."
    ]
    if np.any(np.isnan(proteins["log2_fold_change"]) & np.isfinite(proteins["p_value"])):
        sentences.append(
            "A protein that one condition lacked was tested at the highest amount that could have been missed there, "
            "which gives a bound on its change."
        )
    return sentences


def turnover_methods(result: Turnover) -> Methods:
    sentences = _measurement(result, result.models) + _rejected(result.rejected, "measurement")
    sentences += _with_reference(result) if result.reference else _without_reference(result)
    sentences.append(f"Growth was {result.growth_text}.")
    rates = {"p_value": "half-lives", "synthesis_p_value": "rates of synthesis"}
    if tested := [rate for column, rate in rates.items() if np.isfinite(result.proteins.get(column, np.nan)).any()]:
        sentences.append(f"Log {' and '.join(tested)} were compared between conditions with a t-test; {_Q_VALUES}")
    return _cited(sentences)


def _without_reference(result: Turnover) -> list[str]:
    sentences = [
        "Each peptide's ratio of new to old protein was converted to a rate of first-order replacement, or to a bound "
        "on it. Rates and bounds were joined robustly, weighted by their intervals, into peptides and then proteins."
    ]
    if result.pool_measured:
        sentences.append(
            f"The enrichment of the amino acid pool was estimated in {_pooled(result, 'sample')} from the mixed forms "
            f"of peptides with two label sites ({result.pool_text}), and corrected for."
        )
    return sentences


def _with_reference(result: Turnover) -> list[str]:
    scaled = np.isfinite(result.samples["cells_to_reference"])
    mixing = "the samples were taken as mixed 1:1 with it"
    if scaled.any():
        which = "each sample was" if scaled.all() else f"{scaled.sum()} of the {len(scaled)} samples were"
        mixing = f"{which} scaled so that the steadiest half of the proteins kept their total over it"
    sentences = [
        f"The {result.reference} channel was one constant reference, and {mixing}.",
        "First-order rates of degradation were taken from old protein over the reference, with each protein's level at "
        "time 0 fitted, and constant rates of synthesis from new protein over the reference. Rates and bounds were "
        "joined robustly, weighted by their intervals, into peptides and then proteins.",
    ]
    if result.pool_measured:
        sentences.append(
            f"The enrichment of the amino acid pool was estimated in {_pooled(result, 'condition')} from peptides with "
            f"one and two label sites and from the curves' shape ({result.pool_text}), and corrected for."
        )
    return sentences


def _pooled(result: Turnover, column: str) -> str:
    """In which samples or conditions the pool was estimated. The others borrow theirs."""
    samples = result.samples
    own = np.any([samples[f"enrichment_{letter}_proteins"] > 0 for letter in result.residues], axis=0)
    later = samples["time_hours"] > 0
    measured, every = len(set(samples[column][own & later])), len(set(samples[column][later]))
    return f"each {column}" if measured == every else f"{measured} of the {counted(every, column)} with new protein"


def _standards(result: Quantification | Comparison) -> list[str]:
    if not (result.spiked and result.spiked.proteins):
        return []
    unscaled = ", without normalisation" * isinstance(result, Quantification)  # a study has a sentence for that
    return [f"Proteins with spiked standards were measured by those alone{unscaled}."]


def _sites(result: Quantification | Comparison) -> list[str]:
    if (sites := result.sites) is None:
        return []
    # A study's sites are in log2. A site with only a bound has an interval too.
    scale = "log2_" * isinstance(result, Comparison)
    if not np.any((sites["status"] == Status.QUANTIFIED.text) | ~np.isnan(sites[f"{scale}ci_low"])):
        return []
    members = "peptides that had a PSM" if isinstance(result, Comparison) else "PSMs"
    sure = f", from {members} with a localisation probability of at least {result.settings.min_localisation:g}"
    sentences = [
        f"Modified sites were quantified over all their peptides and charge states"
        f"{sure * bool(np.isfinite(sites['localisation']).any())}; a peptide with several sites counted for that "
        "combination."
    ]
    value = "relative_log2_fold_change" if isinstance(result, Comparison) else RELATIVE_RATIO
    if np.any(np.isfinite(sites[value]) | ~np.isnan(sites[f"relative_{scale}ci_low"])):
        sentences.append(
            "Where a site's protein had a value from its other peptides, the site's was also divided by that, with the "
            "errors of both."
        )
    return sentences


def _measurement(result: Quantification | Comparison | Turnover, runs: Sequence[RunResult]) -> list[str]:
    settings, labelled = result.settings, len(result.channels) > 1
    design = f"with stable isotope labels ({result.label_description})" if labelled else "without labels [zhang]"
    sentences = [f"Peptides were quantified from MS1 scans by tppquant {__version__}, {design}."]
    if runs:
        window = "over the detected elution" if settings.scans is None else f"over ±{settings.scans} scans"
        if calibrated := [run for run in runs if "offset_ppm" not in run.model.assumed]:
            sentences.append(f"Masses were recalibrated on the identifications{_among(calibrated, runs)}.")
        tolerance = span([run.model.tolerance_ppm for run in runs], "{:.1f}".format)
        sentences.append(f"Isotope peaks were measured {window}, with a mass tolerance of {tolerance} ppm.")
    sentences += _mobility(runs, labelled)
    if saturated := [run for run in runs if run.model.saturation_intensity]:
        where = _among(saturated, runs)
        sentences.append(f"Detector saturation was estimated from the isotopes' proportions and corrected{where}.")
    methods = dict.fromkeys(run.method for run in runs)
    neighbours = "identified neighbours were subtracted and " * (settings.scans is None)
    sentences += [_AREAS.get(method, f"Areas came from the {method} method.").format(neighbours) for method in methods]
    if dia := [run for run in runs if run.dia]:
        sentences.append(
            f"Precursors were placed at the apexes that DIA-NN reported{_among(dia, runs)}; its own quantities and the "
            "fragment ions were not used."
        )
    if "envelope" in methods and labelled and settings.pool_charges and settings.scans is None:
        sentences.append("The charge states of a chromatographic peak were pooled into one ratio.")
    sentences += _incorporation(runs, settings) if labelled else []
    if result.filter.rules:
        sentences.append(f"Identifications were filtered, and {result.filter.text}.")
    return sentences


def _mobility(runs: Sequence[RunResult], labelled: bool) -> list[str]:
    if not (own := with_mobility(runs)):
        return []
    widths = [width for run in own if (width := mobility_fwhm(run.model))]
    window = "that all its channels shared" if labelled else "that took in its conformers"
    sentences = [
        f"Each ion was measured within a window of ion mobility {window}{_among(own, runs)}; mobility peaks were "
        f"{span(widths, '{:.3g}'.format)} wide at half height."
    ]
    if offsets := [offset for run in own if (offset := search_offset(run.model)) is not None]:
        where = _among([run for run in own if search_offset(run.model) is not None], runs)
        sentences.append(
            f"The windows were placed near the precursors' stated mobilities{where}, after correcting these by "
            f"{span(offsets, '{:+z.3f}'.format)}."
        )
    if ignored := [run for run in own if search_ignored(run.model)]:
        sentences.append(
            f"The search's mobilities did not fit the spectra{_among(ignored, runs)}, so each ion's was found from its "
            "isotope peaks."
        )
    if curved := [run for run in own if run.model.offset_mz]:
        ppm = [knot for run in curved for knot in run.model.offset_mz_ppm]
        sentences.append(
            f"The mass calibration varied with m/z{_among(curved, runs)}, by {span(ppm, '{:+z.1f}'.format)} ppm."
        )
    return sentences


def _incorporation(runs: Sequence[RunResult], settings: Settings) -> list[str]:
    stated = settings.enrichment and any(run.model.purity == settings.enrichment for run in runs)  # 18O takes none
    sentences = [f"The label's enrichment was taken as {settings.enrichment:.1%}."] if stated else []
    if not (texts := incorporation_texts(runs)):
        return sentences + ["Ratios were not corrected for incomplete labelling."] * (settings.incorporation == "off")
    if mixed := [run for run in runs if any(each.source == "mixed_forms" for each in run.model.residue_incorporation)]:
        sentences.append(
            f"The incorporation of labelled amino acids was measured{_among(mixed, runs) or ' in each run'} from the "
            "mixed forms of peptides with two label sites."
        )
    applied = (
        "Ratios were corrected for the incorporation"
        if is_corrected(runs)
        else "No correction was made for incorporation"
    )
    if any(each.ci_low < each.ci_high for run in runs for each in run.model.residue_incorporation):
        applied += ", and its uncertainty is part of every interval"
    return [*sentences, f"{applied}: {'; '.join(texts)}."]


def _among(some: Sequence[RunResult], runs: Sequence[RunResult]) -> str:
    """A spectrum file has a result for each of its FAIMS voltages."""
    return _in_runs(len({run.spectra for run in some}), len({run.spectra for run in runs}))


def _in_runs(count: int, runs: int) -> str:
    return f" in {count:,} of the {runs:,} runs" * (count < runs)


def _rejected(count: int, noun: str) -> list[str]:
    return [f"{counted(count, noun)} {'was' if count == 1 else 'were'} rejected on inspection."] if count else []


def _cited(sentences: list[str]) -> Methods:
    text = " ".join(sentences)
    keys = sorted((key for key in _PAPERS if key in text), key=text.index)
    for number, key in enumerate(keys, 1):
        text = text.replace(key, f"[{number}]")
    return Methods(text, [_PAPERS[key] for key in keys])
