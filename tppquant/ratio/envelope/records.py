"""The records that the envelope kernels work on.

A record is one block of memory with fixed offsets, so a kernel takes one pointer and its loops vectorise. Cell
arrays are flat, at `column * scans + scan`. Intensities are in units of the ion's mean noise floor.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any  # numpy has no static type for the fields of a record

MAX_CHANNELS = 6
MAX_COLUMNS = 64
MAX_SCANS = 256
_CELLS = MAX_COLUMNS * MAX_SCANS + 24  # the odd size keeps the arrays off each other's cache lines
SHAPE_TERMS = 4  # apex, log width, tailing, lead
MAX_TERMS = MAX_CHANNELS + SHAPE_TERMS


def _record(floats: str = "", integers: str = "", **arrays: int | tuple[int, ...]) -> np.dtype:
    scalars = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype([*scalars, *((name, "f8", shape) for name, shape in arrays.items())], align=True)


# What the run leads one to expect; see RunModel.
PRIOR = _record(
    "intensity_cv shot_noise weak_loss isotope_cv scan_cv scatter_ppm weak_scatter_ppm peptide_scatter_ppm "
    "isotope_scatter_ppm sigma_seconds width_cv tailing lead_seconds lead_sd_seconds",
    "exchange",
)

# One ion's data, and room to work.
ION = _record(
    "seen_seconds merge_variance step_variance enter leave",
    "channels columns scans seen_channel",
    seconds=MAX_SCANS,
    lead_units=MAX_CHANNELS,  # deuterium atoms: a channel elutes `lead` x this earlier
    recorded=MAX_COLUMNS,
    share_ppm=(MAX_CHANNELS, MAX_COLUMNS),
    exchanged=(3, MAX_COLUMNS),  # the envelopes with no, one and two 18O
    observed=_CELLS,
    floor=_CELLS,
    error_ppm=_CELLS,
    ppm_variance=_CELLS,
    # The model, and how it meets the data.
    profile=(MAX_CHANNELS, MAX_SCANS),
    expected=_CELLS,
    residual_ppm=_CELLS,
    excess=_CELLS,
    foreign_share=_CELLS,
    if_clean=_CELLS,
    if_entering=_CELLS,
    if_staying=_CELLS,
    own=_CELLS,
    weight=_CELLS,
    residual=_CELLS,
    target=_CELLS,
    forward_clean=MAX_SCANS,
    forward_foreign=MAX_SCANS,
    # Least squares.
    basis=(MAX_CHANNELS, MAX_COLUMNS),
    normal=(MAX_TERMS, MAX_TERMS),
    gradient=MAX_TERMS,
    step=MAX_TERMS,
    part_amount=MAX_CHANNELS,
    before=MAX_CHANNELS,
    incorporation_prior=64,
    inverse=(MAX_TERMS, MAX_TERMS),
    scratch=(MAX_TERMS, MAX_SCANS),
    pull=(MAX_TERMS + 2, MAX_SCANS),
    slope=(1 + SHAPE_TERMS, MAX_CHANNELS, MAX_SCANS),
    precision=(MAX_CHANNELS, MAX_CHANNELS, MAX_SCANS),
    grid_amount=128,
    grid_score=128,
)

# One explanation of an ion's cells.
FIT = _record(
    "apex_seconds sigma_seconds tailing lead_seconds offset_ppm incorporation score",
    amount=MAX_CHANNELS,  # a channel's whole envelope at its apex
    log_variance=MAX_CHANNELS,  # of `amount`, given the elution shape
    shape_log_variance=MAX_CHANNELS,  # of its ratio to the tallest channel, with the shape free
    shape_variance=SHAPE_TERMS,
    share=(MAX_CHANNELS, MAX_COLUMNS),
    scan_factor=MAX_SCANS,
    column_factor=MAX_COLUMNS,
    column_ppm=MAX_COLUMNS,
)

# What is kept of the best one.
RESULT = _record(
    "apex_seconds sigma_seconds tailing lead_seconds offset_ppm incorporation area_per_amount interference scans_seen",
    amount=MAX_CHANNELS,
    amount_low=MAX_CHANNELS,
    amount_high=MAX_CHANNELS,
    log_variance=MAX_CHANNELS,
    absent_chance=MAX_CHANNELS,
    clean_share=MAX_CHANNELS,  # of a channel's signal that lies in cells free of interference
    shape_variance=SHAPE_TERMS,
)
