"""The data and the fit behind each ion's areas, and the compact form in which they are kept."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np

from tppquant.ratio.areas import Areas
from tppquant.table import rows_by_group

if TYPE_CHECKING:  # it would bring numba into the protein step
    from tppquant.extract.clusters import Clusters

_SHAPE_BYTES = 12


@dataclass(frozen=True)
class Evidence:
    """The data behind one ion's areas, and what the method made of them."""

    seconds: np.ndarray  # (scans,)
    mz: np.ndarray  # (columns,)
    observed: np.ndarray  # (columns, scans)
    fitted: np.ndarray  # (channels, columns, scans)
    interfered: np.ndarray  # bool (columns, scans)
    first_seconds: np.ndarray  # (channels,): the integration window
    last_seconds: np.ndarray

    @classmethod
    def _drawn(cls, drawing: bytes) -> Self:
        """The arrays are three times the size of the drawing and few are ever looked at, so they wait until then."""
        peak = object.__new__(cls)
        vars(peak)["_drawing"] = drawing
        return peak

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray:
            if name not in _FIELDS:
                raise AttributeError(name)
            vars(self).update(zip(_FIELDS, (each[0].copy() for each in _unpacked([self._drawing])), strict=True))
            del vars(self)["_drawing"]
            return vars(self)[name]


_FIELDS = [field.name for field in fields(Evidence)]


def drawings(
    clusters: "Clusters", areas: Areas, observed: np.ndarray, interfered: np.ndarray, envelope: np.ndarray,
    profile: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """One for each ion. The fit is `envelope` (ions, channels, columns) times `profile` (ions, channels, scans)."""
    found, channels = np.empty(len(clusters), object), envelope.shape[1]
    signed = np.where(interfered, -observed, observed)
    shapes, shape = np.unique(
        clusters.column_count * (observed.shape[2] + 1) + clusters.scan_count, return_inverse=True
    )
    for rows in rows_by_group(shape, len(shapes)):
        columns, scans = int(clusters.column_count[rows[0]]), int(clusters.scan_count[rows[0]])
        records = np.empty(len(rows), _record(channels, columns, scans))
        records["shape"] = channels, columns, scans
        records["seconds"], records["mz"] = clusters.seconds[rows, :scans], clusters.mz[rows, :columns]
        records["first_seconds"], records["last_seconds"] = areas.first_seconds[rows], areas.last_seconds[rows]
        records["envelope"], records["profile"] = envelope[rows, :, :columns], profile[rows, :, :scans]
        records["signed"] = signed[rows, :columns, :scans]
        found[rows] = records.view(f"V{records.itemsize}").tolist()
    return found


def as_evidence(kept: Iterable[bytes]) -> list[Evidence]:
    return list(map(Evidence._drawn, kept))


def stacked(peaks: Sequence[Evidence]) -> Iterator[tuple[np.ndarray, Evidence]]:
    """The positions of the peaks of each shape, and those peaks as one, with a first axis for them."""
    alike: dict[bytes, list[int]] = {}
    for row, peak in enumerate(peaks):
        if drawing := vars(peak).get("_drawing"):
            alike.setdefault(drawing[:_SHAPE_BYTES], []).append(row)
        else:
            yield np.array([row]), Evidence(*(getattr(peak, name)[None] for name in _FIELDS))
    for rows in alike.values():
        yield np.array(rows), Evidence(*_unpacked([vars(peaks[row])["_drawing"] for row in rows]))


def _unpacked(alike: list[bytes]) -> list[np.ndarray]:
    """The fields of `Evidence`, each with a first axis for the drawings."""
    records = np.frombuffer(b"".join(alike), _record(*np.frombuffer(alike[0], np.int32, 3).tolist()))
    made = {
        "observed": np.abs(records["signed"]),
        "interfered": records["signed"] < 0,
        "fitted": records["envelope"][..., None] * records["profile"][:, :, None],
    }
    return [made[name] if name in made else records[name] for name in _FIELDS]


@cache
def _record(channels: int, columns: int, scans: int) -> np.dtype:
    return np.dtype([
        ("shape", "i4", (3,)), ("seconds", "f8", (scans,)), ("mz", "f8", (columns,)),
        ("first_seconds", "f8", (channels,)), ("last_seconds", "f8", (channels,)),
        ("envelope", "f4", (channels, columns)), ("profile", "f4", (channels, scans)),
        ("signed", "f4", (columns, scans)),  # the observed intensities, negative where they are interfered with
    ], align=True)  # fmt: skip
