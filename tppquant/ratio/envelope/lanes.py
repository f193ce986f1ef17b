"""Sixteen ions at once, one in each lane: the records that the envelope kernels work on, and arithmetic on lanes.

The fit is a long chain of small dependent steps, which no compiler vectorises; sixteen fits side by side vectorise
whole. Kernels read like scalar code, with `where` in place of `if`. A comparison gives 1 or 0 in each lane.

A record is a block of memory with a fixed layout. Cell arrays are flat, at `column * scans + scan`. Intensities are in
units of the ion's mean noise floor, and times count from when it was seen.
"""

import math
import mmap
from typing import Any, TypeAlias

import numpy as np

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import LANES, Lanes, bits, from_bits

Record: TypeAlias = Any  # numpy has no static type for the fields of a record

MAX_CHANNELS = 10
MAX_COLUMNS = 100
MAX_SCANS = 256
SHAPE_TERMS = 5
APEX, LOG_WIDTH, TAILING, LEAD, LINGERING = range(SHAPE_TERMS)
# A second hump: its time after the first, its log width and log height over the first's, and what each channel adds
# to that log height.
HUMP_TERMS = 3 + MAX_CHANNELS
NO_HUMP = -30.0  # the log height of one that is not there
GRID_POINTS = 16  # amounts of a doubtful channel at which the likelihood is taken
INCORPORATION_POINTS = 40
_TERMS = MAX_CHANNELS + SHAPE_TERMS + HUMP_TERMS
_CELLS = MAX_COLUMNS * MAX_SCANS + 5  # the odd size keeps the arrays off each other's cache lines
_ALIGNMENT = 4 * LANES

Shape: TypeAlias = int | tuple[int, ...]


def _floats(names: str, arrays: dict[str, Shape], *lanes: int) -> list[Any]:
    shapes = dict.fromkeys(names.split(), ()) | {name: np.atleast_1d(shape).tolist() for name, shape in arrays.items()}
    return [(name, "f4", (*shape, *lanes)) for name, shape in shapes.items()]


def _in_lanes(names: str, arrays: dict[str, Shape], counts: str = "") -> np.dtype:
    """A record with a lane for each ion; `whole` spans all of them, and the `counts` are common to the ions."""
    plain = np.dtype(_floats(names, arrays, LANES))
    fields = {name: field[:2] for name, field in (plain.fields or {}).items()}
    fields["whole"] = np.dtype(("f4", (plain.itemsize // _ALIGNMENT, LANES))), 0
    fields |= {name: (np.dtype("i8"), plain.itemsize + 8 * place) for place, name in enumerate(counts.split())}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": plain.itemsize + _ALIGNMENT}
    )


def allocate(record: np.dtype, count: int) -> np.ndarray:
    """Zeros on a page's boundary, as vector loads need. Most pages are never touched, and so cost nothing."""
    return np.frombuffer(mmap.mmap(-1, count * record.itemsize), record)


# What the run leads one to expect, the same for all ions; see RunModel.
PRIOR = np.dtype(
    _floats(
        "intensity_cv shot_noise weak_loss tilt_sd isotope_cv scan_cv scatter_ppm weak_scatter_ppm peptide_scatter_ppm "
        "isotope_scatter_ppm sigma_seconds width_cv tailing lingering lead_seconds lead_sd_seconds exchange "
        "round_factor offset_floors ppm_per_log_intensity seen_sigmas seen_sd_sigmas ion_height stray_height",
        {},
    )
)

# The ions' data, and room to work.
ION_SCALARS = "seen_channel seen_lead_units reach_ppm tolerance_ppm cycle_seconds incorporation incorporation_sd"
ION = _in_lanes(
    f"{ION_SCALARS} step_variance enter leave",
    {
        "seconds": MAX_SCANS,
        "span_seconds": MAX_SCANS,  # the time that a scan stands for; 0 in padding
        "floor": MAX_SCANS,
        "spray": MAX_SCANS,
        "lead_units": MAX_CHANNELS,  # extra deuterium atoms: a channel elutes `lead_seconds` x this earlier
        "wanted": MAX_CHANNELS,  # whether to score a grid of the channel's amounts
        "share": (MAX_CHANNELS, MAX_COLUMNS),
        "share_ppm": (MAX_CHANNELS, MAX_COLUMNS),
        "isotope": (MAX_CHANNELS, MAX_COLUMNS),  # steps from the middle of the channel's envelope
        "lever": MAX_COLUMNS,  # the same, averaged over the channels by their amounts
        "strays": MAX_COLUMNS,  # what stray ions add to each cell, beyond the run's `stray_height`
        "exchanged": (3, MAX_COLUMNS),  # the envelopes with no, one and two 18O
        "incorporation_prior": INCORPORATION_POINTS,
        "observed": _CELLS,  # 0 for no peak, -1 where nothing was recorded
        "error_ppm": _CELLS,
        "ppm_variance": _CELLS,
        "known": _CELLS,  # what known neighbours put into the cell
        "known_ppm": _CELLS,  # and where
        "extra_variance": _CELLS,  # of the cell's intensity, from them and from saturation
        # How the fit meets the data.
        "profile": (MAX_CHANNELS, MAX_SCANS),
        "first_hump": (MAX_CHANNELS, MAX_SCANS),  # its share of `profile`
        "slope": (MAX_CHANNELS, MAX_SCANS, SHAPE_TERMS + HUMP_TERMS),
        "own": _CELLS,  # the chance that the cell is clean
        "weight": _CELLS,
        "target": _CELLS,
        "expected": _CELLS,
        "residual_ppm": _CELLS,
        "chain": (MAX_SCANS, 5),
        # Least squares.
        "basis": (MAX_CHANNELS, MAX_COLUMNS),
        "height": MAX_CHANNELS,
        "before": MAX_CHANNELS,
        "normal": (_TERMS, _TERMS),
        "inverse": (_TERMS, _TERMS),
        "gradient": _TERMS,
        "step": _TERMS,
        "coupling": (MAX_SCANS, _TERMS + 1),
    },
    counts="channels columns scans hump_terms alone",  # `alone` is 1 if no cell has a known neighbour
)

_SCALARS = "apex_seconds sigma_seconds tailing lingering lead_seconds offset_ppm tilt incorporation score change"
_SUMMARY = "interference scans_seen shape_misfit"
_ARRAYS: dict[str, Shape] = {
    "amount": MAX_CHANNELS,  # a channel's whole envelope at its apex
    "log_variance": MAX_CHANNELS,  # of `amount`, given the elution shape
    "covariance": (MAX_CHANNELS, MAX_CHANNELS),  # of the amounts themselves, given that shape
    "shape_log_variance": MAX_CHANNELS,  # of its ratio to the tallest channel, with the shape free
    "shape_variance": SHAPE_TERMS,
    "hump": HUMP_TERMS,
    "room": MAX_CHANNELS,  # as much of a `wanted` channel as its lowest main isotope has room for
    "recorded_seconds": MAX_CHANNELS,  # the area of a channel's profile within the scans
    "clean_share": MAX_CHANNELS,  # of a channel's signal that lies in cells free of interference
    "grid_amount": (MAX_CHANNELS, GRID_POINTS),  # ascending from 0
    "grid_score": (MAX_CHANNELS, GRID_POINTS),  # log likelihood relative to the fit's
}
_DETAILS: dict[str, Shape] = {
    "scan_factor": MAX_SCANS,
    "column_factor": MAX_COLUMNS,
    "column_ppm": MAX_COLUMNS,
    "column_error": MAX_COLUMNS,
}

# One explanation of the ions' cells. Its first part is what is kept of it, as a RESULT for each ion.
FIT = _in_lanes(f"{_SCALARS} {_SUMMARY}", _ARRAYS | _DETAILS)
RESULT = np.dtype(_floats(f"{_SCALARS} {_SUMMARY}", _ARRAYS))
RESULT_PLACES = RESULT.itemsize // 4


@inner_kernel
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return min(max(value, low), high)


@inner_kernel
def exp(value: Lanes) -> Lanes:
    """To a few parts in a million, from 1e-13 to 1e26: small numbers stay clear of the slow denormal range."""
    value = clip(value, -30.0, 60.0)
    power = math.floor(value * (1 / math.log(2.0)) + 0.5)
    rest = value - power * math.log(2.0)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120)))))
    return series * from_bits((power + 127) * 2.0**23)


@inner_kernel
def log(value: Lanes) -> Lanes:
    """Of a positive number, to about 1e-6."""
    power = math.floor(bits(value) * 2.0**-23 - 126.5)
    rest = value * from_bits((127 - power) * 2.0**23)
    ratio = (rest - 1) / (rest + 1)
    return power * math.log(2.0) + ratio * (2 + ratio * ratio * (2 / 3 + ratio * ratio * (2 / 5)))
