"""What every table and column holds, in a sentence for a reader who has no manual.

A column's name may have placeholders such as <channel>, which its sentence can repeat. A sentence for one table counts
before one for the whole command, and that before one for all commands.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product

Sentences = dict[str, str]  # by the name of a column, or of a table

_CI = "95% confidence interval"


def _interval(prefix: str, of: str, remark: str = "") -> Sentences:
    return {
        f"{prefix}ci_{end}": f"The {word} end of the {_CI} of {of}.{remark and ' '}{remark}"
        for end, word in (("low", "lower"), ("high", "upper"))
    }


def _test(prefix: str, of: str, among: str) -> Sentences:
    return {
        f"{prefix}p_value": f"The p-value for {of}.",
        f"{prefix}q_value": f"That p-value, adjusted for testing {among} (Benjamini-Hochberg). Keep the rows under "
        "0.05 for a false discovery rate of 5%.",
    }


_BOUND = "Where there is no value, the interval may still give a bound."
_BEST = "Of its best PSM: "

_EVERYWHERE = {
    "protein": "The protein's name in the database.",
    "gene": "The protein's gene, if the FASTA file or the search names it. A group's are joined by semicolons.",
    "description": "The protein's description, if the FASTA file or the search has one.",
    "indistinguishable": "Other proteins that have the same identified peptides, joined by semicolons.",
    "contaminant": "Whether the database names it as a common contaminant.",
    "proteins": "The proteins that contain the peptide, joined by semicolons.",
    "peptide": "The peptide's sequence.",
    "modified_peptide": "The sequence with every modification except the label, in ProForma notation.",
    "charge": "The ion's charge.",
    "faims_volts": "The FAIMS compensation voltage at which it was measured.",
    "ion_mobility": "The ion mobility at which it was measured, in the spectrum file's unit: 1/K0 in Vs/cm² on a "
    "timsTOF. Without a label, it is that of the tallest conformer.",
    "sites": "How many sites of the peptide take the label.",
    "run": "The run, named after its spectrum file.",
    "spectrum": "The name of the spectrum that identified it.",
    "quality": "From 0 for a bad measurement to 1 for a clean and precise one.",
    "interference": "The share of the intensity in the integration window that came from other ions.",
    "apex_seconds": "The time of the chromatographic peak's apex.",
    "fwhm_seconds": "The peak's width at half height.",
    "error_ppm": "The mass error after calibration.",
    "rejected": "Whether a person rejected it, so that it is not used.",
    "outlier": "Whether it disagrees with the other peptides of its protein, and was set aside.",
    "outliers": "How many of its peptides disagreed with the rest, and were set aside.",
    "log2_spread": "The standard deviation of the log2 ratios of its peptides, without the outliers.",
    "<channel>_area": "The area of all isotope peaks of the <channel> form, in intensity times seconds.",
    "<channel>_height": "The intensity of all isotope peaks of the <channel> form at the apex.",
    "sample": "The sample's name.",
    "condition": "The condition, as the design names it.",
    "replicate": "The biological replicate, counted within its condition.",
    "runs": "The runs that hold the sample, joined by semicolons.",
    # Sites
    "position": "The modified residue's place in the protein, from 1. Several are joined by semicolons.",
    "residue": "The amino acid that is modified.",
    "modification": "The modification's name, or its mass in brackets.",
    "window": "The residue with seven neighbours on each side. _ is beyond the protein's end, and X is unknown.",
    "localisation": "The highest probability among its PSMs that the modification is on this residue.",
    "places": "Every protein that has the site, with the position there.",
    "protein_length": "The number of residues in the protein.",
    # Spiked standards
    "standard": "Whether the peptide is a spiked standard.",
    "standards": "How many spiked standards the protein rests on.",
    "amount_status": "quantified; upper_bound if only the standard was seen; or why there is no amount.",
    "amount_fmol": "The amount in the part of the sample that got standard_fmol.",
    **_interval("amount_", "amount_fmol", _BOUND),
    "standard_fmol": "How much standard was added; the geometric mean, if a protein's standards differ.",
}
_OF_SITES = {
    "peptides": "The modified peptides that the site rests on, joined by semicolons.",
    "proteins": "Every protein that has the site, joined by semicolons.",
    "sites": "The number of modified residues in this row.",
}

_SHARED = "end of the error that the label's incorporation gives all peptides alike, as a factor on"
_SUMMED = {"<channel>_area": "The sum of its <channel> areas, which shows its strength. The ratio is not made from it."}
_RUN = {
    "": {
        "decoy": "Whether it belongs only to decoy proteins.",
        "status": "quantified, or why there is no ratio. The reasons are explained at the end of this sheet.",
        "heavy_to_light": "The ratio of heavy to light, not normalised. It is empty unless the status is quantified.",
        **_interval("", "heavy_to_light", "For light_only or heavy_only, it gives the bound."),
        "normalised_heavy_to_light": "The ratio, corrected for unequal mixing so that unchanged proteins are at 1.",
        "<top>_to_<bottom>": "The ratio of <top> to <bottom>, not normalised.",
        "<top>_to_<bottom>_status": "As status, for <top>_to_<bottom>.",
        **_interval("<top>_to_<bottom>_", "<top>_to_<bottom>", _BOUND),
        "shared_low": f"The lower {_SHARED} the ratio.",
        "shared_high": f"The upper {_SHARED} the ratio.",
        "<top>_to_<bottom>_shared_low": f"The lower {_SHARED} <top>_to_<bottom>.",
        "<top>_to_<bottom>_shared_high": f"The upper {_SHARED} <top>_to_<bottom>.",
        "psms": "How many peptide-spectrum matches (PSMs) gave a ratio or a bound.",
        "<channel>_mz": "The calculated monoisotopic m/z of the <channel> form.",
    },
    "proteins": {
        "group": "The number of its protein group.",
        "probability": "The probability of the protein's identification, as it was given.",
        **_test("", "standing out from the other proteins of this mixture, without replicates", "all proteins"),
        "peptides": "How many peptides gave a ratio or a bound, outliers included.",
        "rejected_psms": "How many of its PSMs a person rejected.",
        **_SUMMED,
    },
    "sites": {
        **_OF_SITES,
        "relative_heavy_to_light": "The site's ratio divided by its protein's: the change of the modified share.",
        **_interval("relative_", "relative_heavy_to_light", _BOUND),
        "protein_heavy_to_light": "The protein's ratio, which the site's is divided by.",
        **_interval("protein_", "protein_heavy_to_light"),
        "protein_peptides": "How many peptides the protein's ratio rests on.",
        "unsure_psms": "How many PSMs were left out because the modification's place is unsure.",
        **_SUMMED,
    },
    "peptides": {
        "peaks": "How many chromatographic peaks gave a ratio or a bound.",
        "quality": f"{_BEST}from 0 for a bad measurement to 1 for a clean and precise one.",
        "run": f"{_BEST}the run.",
        "spectrum": f"{_BEST}the spectrum's name.",
        "charge": f"{_BEST}the charge.",
        "apex_seconds": f"{_BEST}the time of the chromatographic peak's apex.",
        "rejected": "Whether a person rejected all its peaks, so that it counts for no protein.",
        "psm_q_value": "The lowest q-value among the identifications of its PSMs.",
        **_SUMMED,
    },
    "psms": {
        "query": "The spectrum's place in the search, from 0.",
        "probability": "The identification's probability, from the search.",
        "expect": "The identification's expectation value, from the search.",
        "q_value": "The identification's q-value, from the search or from its decoys.",
        "identified_as": "The channel that was sequenced.",
        "peak": "A number for the chromatographic peak, or -1. PSMs on one peak are not independent measurements.",
        "retention_seconds": "The time of the PSM's spectrum.",
        "raw_error_ppm": "The mass error before calibration.",
        "incorporation": "With 18O: the share of the oxygens that were exchanged.",
        "<channel>_area_low": f"The lower end of the {_CI} of <channel>_area.",
        "<channel>_area_high": f"The upper end of the {_CI} of <channel>_area.",
        **{
            f"<channel>_{place}_{unit}": f"The {what} {where} the <channel> form's peak{remark}."
            for place, where in (("first", "at the start of"), ("apex", "at the apex of"), ("last", "at the end of"))
            for unit, what, remark in (("seconds", "time", ""), ("scan", "scan number", ", or 0 if there is none"))
        },
    },
}

_COMPARE = {
    "": {
        "contrast": "The conditions that are compared, as numerator/denominator.",
        "status": "quantified: measured in both conditions. only_in_numerator, only_in_denominator: absent from the "
        "other condition, so there is only a bound. replicates_disagree: absent from some replicates, against what "
        "the others show. contaminant: light in every mixture. not_linked: no peptide connects the conditions. "
        "no_signal: measured in neither. Others are explained at the end of this sheet.",
        "log2_fold_change": "The normalised log2 of numerator over denominator: 1 is twice as much, and -1 half. It "
        "is empty unless the status is quantified.",
        **_interval("", "log2_fold_change", _BOUND),
        **_test("", "a change in either direction", "all rows of this contrast"),
        **_test("any_change_", "a difference between any of the conditions", "all proteins or sites"),
        "test": "moderated_t with replicates; empirical_null without them; or none.",
        "raw_log2_fold_change": "The change without normalisation.",
        "log2_intensity": "The mean log2 intensity over the samples.",
        "numerator_replicates": "How many biological samples of the numerator have a value.",
        "denominator_replicates": "How many biological samples of the denominator have a value.",
        "contaminant": "Whether it is named as a contaminant, or is light in both directions of a label swap.",
        "log2_<sample>": "The normalised log2 amount in <sample>.",
        "raw_log2_<sample>": "The log2 amount in <sample>, without normalisation.",
        "mixture": "A number that the samples and runs of one mixture share.",
        "enriched": "Whether it was enriched for modified peptides.",
    },
    "proteins": {"peptides": "How many peptides were measured in both conditions or, for a bound, in the one."},
    "protein_matrix": {"peptides": "How many of its own peptides were measured in any sample."},
    "sites": {
        **_OF_SITES,
        "heavy_to_light": "The change as a ratio. Heavy is the condition that was heavy in the first mixture of both, "
        "or else the numerator.",
        **_interval("", "heavy_to_light", _BOUND),
        **_interval("log2_", "log2_fold_change", _BOUND),
        "relative_log2_fold_change": "The site's change minus its protein's: the change of the modified share.",
        **_interval("relative_log2_", "relative_log2_fold_change", _BOUND),
        **_test("relative_", "a change of the site beyond its protein's", "all sites of this contrast"),
        "protein_log2_fold_change": "The protein's change, from its unmodified peptides.",
        **_interval("protein_log2_", "protein_log2_fold_change"),
    },
    "site_changes": {
        f"{name}_<contrast>": f"The column {name} of the table sites, for <contrast>."
        for name in (
            *("log2_fold_change", "log2_ci_low", "log2_ci_high", "q_value", "relative_log2_fold_change", "status"),
        )
    },
    "peptide_matrix": {
        "mz": "The monoisotopic m/z of the lightest form.",
        "retention_seconds": "The median time of its peak's apex.",
        "protein": "The protein that it counts for. It is empty if the peptide is shared.",
    },
    "measurements": {
        "ion": "The ion's row in peptide_matrix, counted from 0 under the header.",
        "spectrum": "The spectrum that identified it in this run. A transferred ion has none.",
        "sought_seconds": "The time at which it was looked for: that of its spectrum or, for a transfer, the aligned "
        "time of the other runs.",
        "source": "identified in this run, or transferred from another by matching between runs.",
        "status": "quantified, or why there is no ratio. The reasons are explained at the end of this sheet.",
        "flags": "What is unusual about the peak: retention_time, peak_width, mass_error, envelope, ion_mobility or "
        "mobility_edge.",
        "used": "Whether the measurement counts for the results.",
        "transfer_q_value": "For a transferred ion: the false discovery rate at which it is accepted.",
    },
    "samples": {
        "channel": "The sample's label.",
        "ions": "How many ions were measured in it.",
        "log2_shift": "What normalisation subtracted from its log2 amounts.",
        "block_<block>": "Its <block> in the design, whose effect the test takes out.",
    },
    "runs": {
        "file": "The search that has its identifications.",
        "spectra": "Its spectrum file.",
        "fraction": "The number of its fraction.",
        "identified": "How many of the ions that it identified were measured.",
        "flagged": "How many of its measurements have a flag.",
        "transfer_candidates": "How many ions that only other runs identified were sought in it.",
        "transferred": "How many of those were found.",
        "decoy_transfers": "How many of the transfers are expected to be false, by decoys.",
        "offset_ppm": "The median mass error that calibration took out.",
        "alignment_sd_seconds": "How far its retention times scatter after alignment, as a standard deviation.",
    },
}

_TURNOVER = {
    "": {
        "status": "quantified: there is a half-life. too_fast: it is under ci_high. too_slow: it is over ci_low. "
        "between_times: all old at one time and all new at the next. slower_than_growth: less new protein than "
        "growth alone gives. poor_fit: no first-order curve fits. uninformative: measured only at time 0, or too "
        "roughly. no_usable_peptide: none was identified in this condition. Others are explained at the end of this "
        "sheet.",
        "half_life_hours": "The time in which half of the protein is replaced.",
        **_interval("", "half_life_hours", _BOUND),
        "rate_per_hour": "ln 2 divided by the half-life.",
        **_interval("rate_", "rate_per_hour", _BOUND),
        "time_hours": "The time since the label was changed.",
        "replicate": "The biological replicate, counted within its condition and time.",
    },
    "proteins": {
        "quality": "The share of its points that agree with the curve. A point is one peptide in one sample.",
        "r_squared": "How well the curve fits the median replaced share at each time.",
        "peptides": "The number of its unique peptides.",
        "points": "How many of its points have a rate.",
        "bounds": "How many of its points have only a bound.",
        "times": "How many times have a point of either kind.",
        "versus": "The condition that this one is compared with.",
        "log2_change": "The log2 of this half-life over that in the condition versus.",
        **_interval("change_", "log2_change", _BOUND),
        **_test("", "a change of the half-life", "all proteins"),
        "synthesis_status": "As status, for synthesis. at_least and at_most are bounds. In both columns, "
        "not_in_reference: it has no ratio to the reference. no_old_protein: no old form was seen. too_few_times: its "
        "old form was measured at one time only.",
        "synthesis_per_hour": "What is made in an hour, in units of the protein's amount in the reference.",
        **_interval("synthesis_", "synthesis_per_hour", _BOUND),
        "synthesis_quality": "As quality, for synthesis.",
        "synthesis_to_loss": "Synthesis over what would keep the starting amount. It is 1 in a steady state.",
        **_interval("synthesis_to_loss_", "synthesis_to_loss", _BOUND),
        "start_to_reference": "The amount at time 0 over that in the reference.",
        **_interval("start_to_reference_", "start_to_reference"),
        "synthesis_log2_change": "The log2 of synthesis_per_hour over that in the condition versus.",
        **_interval("synthesis_change_", "synthesis_log2_change", _BOUND),
        **_test("synthesis_", "a change of synthesis", "all proteins"),
    },
    "points": {
        "status": "quantified; old_only or new_only if one form was not detected; or why there is no ratio.",
        "new_to_old": "The measured ratio of the new form to the old one.",
        **_interval("", "new_to_old", _BOUND),
        "replaced": "The share of the protein that is new, corrected for the pool of amino acids.",
        **_interval("replaced_", "replaced"),
        "censored": "Whether the point gives only a bound on the rate.",
        "agrees": "Whether the point fits its protein's curve.",
        "retention_seconds": "The retention time of its best peak.",
        "old_to_reference": "The old form over the reference, corrected for mixing and the pool.",
        **_interval("old_to_reference_", "old_to_reference"),
        "new_to_reference": "The new form over the reference, corrected for mixing and the pool.",
        **_interval("new_to_reference_", "new_to_reference"),
    },
    "samples": {
        "new_channel": "The label of the protein that was made since time 0.",
        "peptides": "How many peptides were measured in it.",
        "enrichment_<residue>": "The new label's share of the free <residue> that the cells built protein from.",
        **_interval("enrichment_<residue>_", "enrichment_<residue>"),
        "enrichment_<residue>_proteins": "How many proteins enrichment_<residue> rests on.",
        "baseline_<residue>": "The new label's share of the <residue> in the old protein.",
        "cells_to_reference": "How much of the cells was mixed with the reference. This was taken out.",
    },
}
_COLUMNS: dict[str, dict[str, Sentences]] = {"run": _RUN, "compare": _COMPARE, "turnover": _TURNOVER}

_RATIOS = "a column for each ratio of a mixture, with label swaps turned the same way. A bound is left empty."
TABLES: dict[str, Sentences] = {  # the most useful first
    "run": {
        "proteins": "A row for each protein, with its ratio.",
        "sites": "A row for each modified site, with its ratio and its protein's.",
        "standard_peptides": "A row for each spiked standard, with what became of it.",
        "peptides": "A row for each modified peptide, over all its runs and charges.",
        "psms": "A row for each peptide-spectrum match (PSM), with its measurement.",
    },
    "compare": {
        "proteins": "A row for each protein in each contrast, with its change and the test of that.",
        "sites": "A row for each modified site in each contrast.",
        "amounts": "A row for each spiked protein in each sample, with its amount.",
        "site_changes": "A row for each site, with the contrasts side by side.",
        "protein_ratios": f"A row for each protein, and {_RATIOS}",
        "site_ratios": f"A row for each site, and {_RATIOS}",
        "protein_matrix": "A row for each protein, with its amount in each sample.",
        "site_matrix": "A row for each site, with its amount in each sample.",
        "standard_peptides": "A row for each spiked standard in each sample.",
        "samples": "A row for each sample: one condition's material in one injection or one set of fractions.",
        "runs": "A row for each spectrum file.",
        "peptide_matrix": "A row for each ion, a modified peptide in one charge, with its amount in each sample.",
        "measurements": "A row for each ion in each run, as it was measured.",
    },
    "turnover": {
        "proteins": "A row for each protein in each condition, with its half-life.",
        "samples": "A row for each sample, with its pool of amino acids.",
        "peptides": "A row for each modified peptide in each condition, with its own half-life.",
        "points": "A row for each peptide in each sample, as it was measured.",
    },
}


def column_meanings(command: str, table: str, fillings: Mapping[str, Sequence[str]]) -> Sentences:
    """Of every column that this table can have. `fillings` are what each placeholder can stand for."""
    own = _COLUMNS[command]
    templates = _EVERYWHERE | own[""] | own.get(table, {})
    meanings = {}
    for template, sentence in templates.items():
        holes = re.findall(r"<(\w+)>", template)
        for values in product(*(fillings.get(hole, ()) for hole in holes)):
            filled = dict(zip(holes, values, strict=True))
            meanings[_fill(template, filled)] = _fill(sentence, filled)
    # heavy_to_light has a sentence of its own, and a sample may be called fold_change.
    return meanings | {name: sentence for name, sentence in templates.items() if "<" not in name}


def main_pair_meanings(meanings: Sentences, pair: tuple[str, str]) -> Sentences:
    """A multiplex has no channels called heavy and light, so the columns that speak of them say which they mean."""
    which = f"Here heavy is {pair[0]}, and light is {pair[1]}."
    return {name: f"{text} {which}" for name, text in meanings.items() if name.endswith("heavy_to_light")}


def ratio_meaning(numerator: str, denominator: str) -> str:
    return f"The normalised log2 ratio of {numerator} over {denominator}. It is positive if {numerator} has more."


def _fill(text: str, values: Mapping[str, str]) -> str:
    return re.sub(r"<(\w+)>", lambda hole: values[hole[1]], text)
