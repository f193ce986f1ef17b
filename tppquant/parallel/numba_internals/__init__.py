"""Every use of numba's private parts. pyproject.toml bounds numba to the versions that this was tested on."""

from tppquant.parallel.numba_internals.fields import as_floats, as_lanes
from tppquant.parallel.numba_internals.lanes import LANES, Lanes, bits, from_bits, in_any_lane, where

__all__ = ["LANES", "Lanes", "as_floats", "as_lanes", "bits", "from_bits", "in_any_lane", "where"]
