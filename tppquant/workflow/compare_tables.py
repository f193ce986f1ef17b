"""The tables of a comparison. Their columns are described in `data.comparison`."""

import numpy as np

from tppquant.data.comparison import Contrast
from tppquant.data.precursors import PROTON_DA
from tppquant.data.run_ions import RunIons
from tppquant.data.status import Status
from tppquant.data.table import Table
from tppquant.experiment.groups import group_median
from tppquant.experiment.ions import Ions
from tppquant.experiment.layout import Layout
from tppquant.experiment.matrix import Matrix
from tppquant.proteins.normalisation import median_shift
from tppquant.proteins.significance import MIN_PROTEINS_FOR_A_NULL
from tppquant.workflow.columns import text_column
from tppquant.workflow.compare_matching import Matched


def protein_columns(ions: Ions, matrix: Matrix) -> Table:
    counted = np.flatnonzero(np.isfinite(matrix.raw).any(axis=1) & (ions.protein >= 0))
    counted = counted[np.unique(ions.precursors.peptide[counted], return_index=True)[1]]
    return {
        "protein": text_column(protein.name for protein in ions.proteins),
        "indistinguishable": text_column(";".join(protein.indistinguishable) for protein in ions.proteins),
        "peptides": np.bincount(ions.protein[counted], minlength=len(ions.proteins)),
    }


def ion_columns(ions: Ions, matched: Matched) -> Table:
    sightings, names = matched.sightings, [protein.name for protein in ions.proteins]
    return {
        **_identity(ions),
        "mz": ions.precursors.mass_da[:, 0] / ions.precursors.charge + PROTON_DA,
        "retention_seconds": group_median(
            sightings.ion[sightings.used], sightings.apex_seconds[sightings.used], len(ions)
        ),
        "protein": text_column([*names, ""])[ions.protein],
        "proteins": text_column(";".join(names[owner] for owner in owners) for owners in ions.owners),
    }


def sample_columns(layout: Layout, normalised: np.ndarray, raw: np.ndarray) -> Table:
    return {
        f"{prefix}log2_{sample.name}": np.ascontiguousarray(column)
        for prefix, matrix in (("", normalised), ("raw_", raw))
        for sample, column in zip(layout.samples, matrix.T, strict=True)
    }


def measurement_table(ions: Ions, matched: Matched, layout: Layout, channels: tuple[str, ...]) -> Table:
    sightings, areas = matched.sightings, matched.sightings.areas
    raised = sum((flag << bit for bit, flag in enumerate(matched.flags.values())), np.zeros(len(areas), np.int64))
    flag_texts = text_column(
        ";".join(name for bit, name in enumerate(matched.flags) if code >> bit & 1)
        for code in range(2 ** len(matched.flags))
    )
    table = {
        "run": text_column(run.name for run in layout.runs)[sightings.run],
        "ion": sightings.ion,
        **{name: column[sightings.ion] for name, column in _identity(ions).items()},
        "source": text_column(["identified", "transferred"])[1 * sightings.transferred],
        "status": text_column(status.text for status in Status)[areas.status],
        "flags": flag_texts[raised],
        "used": sightings.used,
        "transfer_q_value": sightings.transfer_q_value,
        "apex_seconds": sightings.apex_seconds,
        **{name: getattr(areas, name) for name in ("fwhm_seconds", "error_ppm", "quality", "interference")},
    }
    for number, channel in enumerate(channels):
        table |= {f"{channel}_area": areas.area[:, number], f"{channel}_height": areas.height[:, number]}
    order = np.lexsort((sightings.ion, sightings.run))
    return {name: column[order] for name, column in table.items()}


def sample_table(layout: Layout, matrix: Matrix, channels: tuple[str, ...]) -> Table:
    runs_of: dict[int, list[str]] = {}
    for run in layout.runs:
        runs_of.setdefault(run.mixture, []).append(run.name)
    return {
        "sample": text_column(sample.name for sample in layout.samples),
        "condition": text_column(sample.condition for sample in layout.samples),
        "replicate": text_column(sample.replicate for sample in layout.samples),
        "channel": text_column(channels[sample.channel] for sample in layout.samples),
        "mixture": np.array([sample.mixture + 1 for sample in layout.samples]),
        "runs": text_column(";".join(runs_of[sample.mixture]) for sample in layout.samples),
        "ions": np.isfinite(matrix.raw).sum(axis=0),
        "log2_shift": np.array([median_shift(column) for column in (matrix.raw - matrix.normalised).T]),
    }


def run_table(layout: Layout, runs: list[RunIons], matched: Matched) -> Table:
    sightings = matched.sightings

    def count(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(sightings.run[chosen], minlength=len(runs))

    return {
        "run": text_column(run.name for run in layout.runs),
        "file": text_column(str(run.pepxml) for run in layout.runs),
        "spectra": text_column(str(run.spectra) for run in layout.runs),
        "mixture": np.array([run.mixture + 1 for run in layout.runs]),
        "fraction": np.array([run.fraction for run in layout.runs]),
        "identified": count(sightings.used & ~sightings.transferred),
        "flagged": count(np.any([np.zeros_like(sightings.used), *matched.flags.values()], axis=0)),
        "transfer_candidates": matched.transfer_candidates,
        "transferred": count(sightings.transferred),
        "decoy_transfers": matched.decoy_transfers,
        "offset_ppm": np.array([np.median(run.models[0].model.offset_ppm) if run.models else np.nan for run in runs]),
        "alignment_sd_seconds": np.array(
            [matched.alignments[run].sd_seconds if run in matched.alignments else np.nan for run in range(len(runs))]
        ),
    }


def significance_notes(contrasts: list[Contrast]) -> list[str]:
    notes = []
    if any(contrast.test == "empirical_null" for contrast in contrasts):
        notes.append(
            "There are no biological replicates, so a p-value says only how far a protein stands out from the others "
            "(an empirical null), not that the change would be seen again."
        )
    if untested := [contrast.name for contrast in contrasts if contrast.test == "none"]:
        notes.append(
            f"No test was made for {', '.join(untested)}: that needs proteins that were measured in replicates, "
            f"or at least {MIN_PROTEINS_FOR_A_NULL} proteins."
        )
    return notes


def _identity(ions: Ions) -> Table:
    columns = {
        "peptide": text_column(ions.sequences),
        "modified_peptide": text_column(ions.forms),
        "charge": ions.precursors.charge,
    }
    return columns | ({"faims_volts": ions.faims_volts} if np.isfinite(ions.faims_volts).any() else {})
