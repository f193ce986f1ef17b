"""The table of PSMs."""

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.identifications.table import Psm
from tppquant.ratio.areas import Areas, Ratios
from tppquant.results.columns import channel_pairs, ratio_table
from tppquant.status import Status
from tppquant.table import Table, text_column
from tppquant.workflow.measuring import Measured
from tppquant.workflow.plan import Plan

_CHANNEL_FIELDS = ("area", "area_low", "area_high", "height", "apex_seconds", "first_seconds", "last_seconds")


def psm_table(plan: Plan, measured: Measured) -> Table:
    """The columns that `data.results` lists."""
    areas, ions, channels = measured.areas, plan.precursors, plan.label.labelling.channels
    run = np.empty(len(plan.psms), object)
    for file in plan.files:
        run[file.rows] = file.name
    assigned = np.isin(plan.status, (Status.QUANTIFIED, Status.LOW_PROBABILITY, Status.PRECURSOR_MISMATCH))
    table = {"run": run} | identification_columns(plan.psms, plan.forms)
    table |= {"identified_as": np.where(assigned, text_column(channels)[ions.channel], ""), "sites": plan.sites}
    for pair in channel_pairs(channels):
        table |= ratio_table(pair_ratios(areas, channels, pair), pair)
    table |= {
        "quality": areas.quality,
        "interference": areas.interference,
        "peak": measured.peak,
        "retention_seconds": measured.seconds,
        "apex_seconds": _apex_seconds(areas),
        "fwhm_seconds": areas.fwhm_seconds,
        "raw_error_ppm": areas.error_ppm + measured.offset_ppm,
        "error_ppm": areas.error_ppm,
        "incorporation": areas.incorporation,
    }
    for index, channel in enumerate(channels):
        mass_da = ions.mass_da[:, index]
        table[f"{channel}_mz"] = np.where(mass_da > 0, mass_da / np.maximum(ions.charge, 1) + PROTON_DA, np.nan)
        table |= {f"{channel}_{name}": getattr(areas, name)[:, index] for name in _CHANNEL_FIELDS}
        table |= {f"{channel}_{name}_scan": numbers[:, index] for name, numbers in measured.scans._asdict().items()}
    return table


def identification_columns(psms: list[Psm], forms: list[str]) -> Table:
    return {
        "spectrum": text_column(psm.spectrum for psm in psms),
        "query": np.array([psm.query for psm in psms], np.int64),
        "peptide": text_column(psm.sequence for psm in psms),
        "modified_peptide": text_column(forms),
        "charge": np.array([psm.charge for psm in psms], np.int64),
        "proteins": text_column(";".join(psm.proteins) for psm in psms),
        "decoy": np.array([psm.decoy for psm in psms], bool),
        "probability": np.array([psm.probability for psm in psms]),
        "expect": np.array([psm.expect for psm in psms]),
    }


def pair_ratios(areas: Areas, channels: tuple[str, ...], pair: tuple[str, str]) -> Ratios:
    """Label-free work has no ratio; its status says whether the one channel was measured."""
    if len(channels) == 1:
        return Ratios(areas.ratios(0, 0).status, *np.full((3, len(areas)), np.nan))
    return areas.ratios(channels.index(pair[0]), channels.index(pair[1]))


def _apex_seconds(areas: Areas) -> np.ndarray:
    """That of the largest channel."""
    return areas.apex_seconds[np.arange(len(areas)), np.nan_to_num(areas.area).argmax(axis=1)]
