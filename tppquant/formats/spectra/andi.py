"""ANDI-MS (ASTM E2077): survey scans in a classic netCDF file."""

import warnings
from collections.abc import Iterator
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from tppquant.errors import TppquantError
from tppquant.formats.spectra.peak_arrays import MAX_ARRAY_BYTES
from tppquant.spectra.records import Acquisition, Peaks, Spectrum

_REQUIRED = ("scan_acquisition_time", "scan_index", "mass_values", "intensity_values")
_NOT_RECORDED = -9999


def read_andi(path: Path) -> Iterator[Spectrum]:
    """Yield every scan. The file is mapped, not read, and each scan's points are copied out of it."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            dataset = netcdf_file(file, mmap=True)
        except (ValueError, TypeError, IndexError, KeyError, OverflowError, MemoryError, OSError, SyntaxError):
            raise TppquantError(f"{path}: the netCDF file is cut short or damaged") from None
        variables = dict(dataset.variables)
        kind, polarity = _text(dataset, "experiment_type"), _text(dataset, "test_ionization_polarity")
        minutes = _text(dataset, "units").startswith("minute")
        dataset.close()  # the map lasts as long as the variables do
    seconds, starts, mz, intensity = (_column(path, variables, name) for name in _REQUIRED)
    # `point_count` is not used: real files have it wrong.
    edges = np.append(starts, len(mz)).astype(np.int64) if starts.dtype.kind == "i" else np.array([-1])
    if len(seconds) != len(starts) or len(mz) != len(intensity) or edges[0] < 0 or (np.diff(edges) < 0).any():
        raise TppquantError(f"{path}: the netCDF file is damaged: its scan index does not fit its points")
    if 8 * np.diff(edges).max(initial=0) > MAX_ARRAY_BYTES:
        raise TppquantError(f"{path}: one scan is over the limit of {MAX_ARRAY_BYTES >> 20} MB an array")
    seconds = _scaled(variables["scan_acquisition_time"], slice(None)) * (60 if minutes else 1)
    seconds[~np.isfinite(seconds) | (seconds == _NOT_RECORDED)] = np.nan
    low, high = (_optional(variables, name, len(starts)) for name in ("mass_range_min", "mass_range_max"))
    centroided = True if "centroid" in kind else False if "continuum" in kind else None
    how = Acquisition(level=1, polarity=-1 if "negative" in polarity else 1, centroided=centroided)
    for scan, time in enumerate(seconds.tolist()):
        low_mz, high_mz = max(low[scan], 0.0), high[scan] if high[scan] > 0 else inf
        decode = partial(_peaks, variables, slice(edges[scan], edges[scan + 1]))
        yield Spectrum(f"scan={scan + 1}", time, how, low_mz=low_mz, high_mz=high_mz, decode=decode)


def _text(dataset: Any, name: str) -> str:
    value = getattr(dataset, name, b"")
    return value.decode("latin-1").lower() if isinstance(value, bytes) else ""


def _is_column(variable: Any) -> bool:
    return variable is not None and variable.data.ndim == 1 and variable.data.dtype.kind in "if"


def _column(path: Path, variables: dict[str, Any], name: str) -> np.ndarray:
    if not _is_column(variables.get(name)):
        raise TppquantError(f"{path}: this netCDF file is not ANDI-MS: it has no {name}")
    return variables[name].data


def _optional(variables: dict[str, Any], name: str, scans: int) -> list[float]:
    present = _is_column(variables.get(name)) and len(variables[name].data) == scans
    return _scaled(variables[name], slice(None)).tolist() if present else [0.0] * scans


def _scaled(variable: Any, points: slice) -> np.ndarray:
    scale, offset = (getattr(variable, name, None) for name in ("scale_factor", "add_offset"))
    with np.errstate(all="ignore"):
        values = variable.data[points].astype(np.float64)
        values *= scale if isinstance(scale, np.number) else 1
        return values + (offset if isinstance(offset, np.number) else 0)


def _peaks(variables: dict[str, Any], points: slice) -> Peaks:
    return _scaled(variables["mass_values"], points), _scaled(variables["intensity_values"], points)
