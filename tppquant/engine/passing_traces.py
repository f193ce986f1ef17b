"""Draws the traces of fitted ions into the cells that they pass through."""

import math
from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.ratio.envelope.batch import Known

# One trace of the `other` ion beside one column of an ion. `skipped_scans` is the cells' first scan among the other's
# factors, `hump_height` that of its second hump over its first, and `doubt` the variance of its log height at the apex.
PASSING = np.dtype([
    ("ion", "u4"), ("column", "u4"), ("other", "u4"), ("skipped_scans", "i4"), ("apex_seconds", "f8"), ("height", "f4"),
    ("hump_height", "f4"), ("doubt", "f4"), ("apart_ppm", "f4"), ("inside_ppm", "f4"),
], align=True)  # fmt: skip


class Shapes(NamedTuple):
    """A row for each other ion, as in `Elutions`."""

    shape: np.ndarray
    shape_sd: np.ndarray
    hump: np.ndarray
    scan_factor: np.ndarray


def drawn_into(clusters: Clusters, passing: np.ndarray, shapes: Shapes) -> Known:
    known = Known.nothing(clusters)
    cells = clusters.intensity, clusters.error_ppm, clusters.seconds, clusters.spray
    _add(
        passing,
        Shapes(*(np.ascontiguousarray(each, np.float32) for each in shapes)),
        tuple(map(np.ascontiguousarray, cells)),
        known,
    )
    np.divide(known.error_ppm, np.maximum(known.intensity, 1e-30), out=known.error_ppm)
    return known


@kernel
def _add(passing: np.ndarray, shapes: Shapes, cells: tuple[np.ndarray, ...], sums: Known) -> None:
    """Each cell's `error_ppm` is summed by height."""
    intensity, error_ppm, seconds, spray = cells
    for trace in passing:
        ion, column, other = trace.ion, trace.column, trace.other
        sigma_seconds, tailing, lingering = shapes.shape[other, 0], shapes.shape[other, 1], shapes.shape[other, 2]
        for scan in range(intensity.shape[2]):
            cell = ion, column, scan
            if intensity[cell] > 0 and abs(trace.apart_ppm - error_ppm[cell]) < trace.inside_ppm:
                z = (seconds[ion, scan] - trace.apex_seconds) / sigma_seconds
                depth = _depth(z, tailing, lingering)
                level = math.exp(-depth)
                if trace.hump_height > 0:
                    z = (z - shapes.hump[other, 0] / sigma_seconds) * math.exp(-shapes.hump[other, 1])
                    second_depth = _depth(z, tailing, lingering)
                    level += trace.hump_height * math.exp(-second_depth)
                    depth = min(depth, second_depth + 1)
                if 0 <= trace.skipped_scans + scan < shapes.scan_factor.shape[1]:
                    level *= shapes.scan_factor[other, trace.skipped_scans + scan]
                height = trace.height * level * spray[ion, scan]
                apex_sd, log_sigma_sd = shapes.shape_sd[other, 0], shapes.shape_sd[other, 1]
                doubt = trace.doubt + 2 * depth * (apex_sd * apex_sd + depth * log_sigma_sd * log_sigma_sd)
                sums.intensity[cell] += height
                sums.error_ppm[cell] += height * trace.apart_ppm
                # Doubled, because the fit takes for independent what is one error in many cells.
                sums.variance[cell] += height * height * (2 * doubt if doubt < 0.5 else 1.0)


@inner_kernel
def _depth(z: float, tailing: float, lingering: float) -> float:
    """Minus the log of a hump's level at `z` sigmas."""
    plain = 0.5 * z * z / max(1 + tailing * z, 0.05)
    return min(plain / math.sqrt(1 + lingering * plain) if z > 0 else plain, 20.0)
