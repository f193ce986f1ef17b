"""A study's intensities in the long format of MSstats."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tppquant.formats.tables.tsv import write_parts
from tppquant.results.columns import channel_column
from tppquant.study.comparison import Comparison
from tppquant.table import Table


def write_msstats(path: Path, result: Comparison) -> None:
    """A row for each unshared ion, run and channel. MSstats reads `H` as a standard, so a channel is an `L` run.

    That hides which channels were mixed. Where the conditions can only be compared through that knowledge, the
    intensities are levelled as the peptide matrix is; otherwise they are raw.
    """
    write_parts(path, _parts(result), delimiter=",")


def _parts(result: Comparison) -> Iterator[Table]:
    ions, measured, runs, samples = result.peptide_matrix, result.measurements, result.runs, result.protein_samples
    number_of = {name: number for number, name in enumerate(runs["run"])}
    rows = np.flatnonzero(measured["used"] & (ions["protein"] != "")[measured["ion"]])
    run, ion = np.array([number_of[name] for name in measured["run"][rows]], np.int64), measured["ion"][rows]
    starts = np.searchsorted(run, np.arange(len(number_of) + 1))
    own_runs = np.isin(runs["mixture"], samples["mixture"])
    fraction_of = np.where(own_runs, runs["fraction"], -1)[run]
    ions_of = {fraction: np.unique(ion[fraction_of == fraction]) for fraction in np.unique(runs["fraction"][own_runs])}

    levelled = len(result.channels) > 1 and not _alike_mixtures(samples)
    injections: Counter[str] = Counter()
    for sample, channel in enumerate(samples["channel"]):
        subject = f"{samples['condition'][sample]}_{samples['replicate'][sample]}"
        injections[subject] += 1
        amounts = measured[channel_column(channel, result.study_settings.quantity)]
        for number in np.flatnonzero(runs["mixture"] == samples["mixture"][sample]):
            listed, own = ions_of[runs["fraction"][number]], slice(starts[number], starts[number + 1])
            intensity = np.full(len(listed), np.nan)
            intensity[np.searchsorted(listed, ion[own])] = amounts[rows[own]]
            if levelled:
                name = samples["sample"][sample]
                intensity *= 2 ** (ions[f"log2_{name}"] - ions[f"raw_log2_{name}"])[listed]
            origin = {
                "Condition": samples["condition"][sample],
                "BioReplicate": subject,
                "Run": runs["run"][number] + (f"_{channel}" if len(result.channels) > 1 else ""),
            }
            if len(ions_of) > 1:
                origin |= {"Fraction": str(runs["fraction"][number]), "TechReplicate": str(injections[subject])}
            yield _rows(ions, listed, origin, intensity)


def _alike_mixtures(samples: Table) -> bool:
    """Whether each holds the same conditions, so that a mixture's brightness cancels between them."""
    held = {tuple(sorted(samples["condition"][samples["mixture"] == mixture])) for mixture in set(samples["mixture"])}
    return len(held) == 1


def _rows(ions: Table, listed: np.ndarray, origin: dict[str, str], intensity: np.ndarray) -> Table:
    def same(text: str) -> np.ndarray:
        return np.repeat(np.array([text], object), len(listed))

    fragment = same("NA")
    if "faims_volts" in ions:  # an ion at each voltage is a feature of its own
        fragment[:] = [f"CV{volts:g}" if volts == volts else "NA" for volts in ions["faims_volts"][listed].tolist()]
    return {
        "ProteinName": ions["protein"][listed],
        "PeptideSequence": ions["modified_peptide"][listed],
        "PrecursorCharge": ions["charge"][listed],
        "FragmentIon": fragment,
        "ProductCharge": same("NA"),
        "IsotopeLabelType": same("L"),
        **{name: same(text) for name, text in origin.items()},
        "Intensity": np.array([f"{value:.6g}" if value > 0 else "NA" for value in intensity.tolist()], object),
    }
