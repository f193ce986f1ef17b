"""The data and the fit behind each ion's areas, and the compact form in which they are kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np

from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.table import Rows, numbered, rows_by_group

if TYPE_CHECKING:  # they would bring numba into the protein step
    from tppquant.extract.clusters import Clusters
    from tppquant.ratio.envelope.batch import Fits, Known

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
    # Empty in a run without ion mobility. The unit is the file's own, which on a timsTOF is 1/K0.
    mobility: np.ndarray = field(default_factory=lambda: np.empty(0))  # (bins,), evenly spaced
    mobilograms: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # (channels, bins), as measured
    mobility_window: np.ndarray = field(default_factory=lambda: np.empty(0))  # (2,): between which `observed` is summed

    @classmethod
    def _drawn(cls, drawing: tuple[bytes, ...]) -> Self:
        """The arrays are three times the size of the drawing and few are ever looked at, so they wait until then."""
        peak = object.__new__(cls)
        object.__setattr__(peak, "_drawing", drawing)
        return peak

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> np.ndarray:
            if name not in _FIELDS:
                raise AttributeError(name)
            vars(self).update(zip(_FIELDS, (each[0].copy() for each in _unpacked([self._drawing])), strict=True))
            del vars(self)["_drawing"]
            return vars(self)[name]


_FIELDS = [each.name for each in fields(Evidence)]


def scans_in_window(evidence: Evidence) -> np.ndarray:
    """Those in any channel's window, or all if no window was found. The peaks may be `stacked`."""
    seconds = evidence.seconds[..., None, :]
    within = (seconds >= evidence.first_seconds[..., None]) & (seconds <= evidence.last_seconds[..., None])
    inside = within.any(axis=-2)
    return np.where(inside.any(axis=-1, keepdims=True), inside, True)


@dataclass(frozen=True)
class Drawn(Rows):
    """The fits behind some rows of `Areas`, to be taken and put along with them. It holds on to the run's centroids."""

    source: np.ndarray  # of objects: a function from rows of one measurement to their evidence; None without a fit
    row: np.ndarray  # in that measurement; equal for rows that share a fit
    channel_mz: np.ndarray  # (rows, channels), monoisotopic

    @classmethod
    def nothing(cls, rows: int, channels: int) -> Self:
        return cls(np.empty(rows, object), np.full(rows, -1), np.zeros((rows, channels)))

    @classmethod
    def of(cls, source: Callable[[np.ndarray], list[Evidence]], row: np.ndarray, channel_mz: np.ndarray) -> Self:
        return cls(np.full(len(row), source, object), row, channel_mz)

    @property
    def fitted(self) -> np.ndarray:
        return self.row >= 0

    def distinct(self) -> tuple[Self, np.ndarray]:
        """Each fit once, and every row's place among those."""
        fit = numbered(self.source) * (self.row.max(initial=0) + 1) + self.row
        _, first, place = np.unique(fit, return_index=True, return_inverse=True)
        return self.take(first), place

    def evidence(self) -> list[Evidence]:
        """Every row must be `fitted`."""
        found, source = np.empty(len(self), object), numbered(self.source)
        for rows in rows_by_group(source, source.max(initial=-1) + 1):
            found[rows] = self.source[rows[0]](self.row[rows])
        return list(found)


def envelope_drawings(clusters: Clusters, known: Known, fits: Fits, areas: Areas) -> np.ndarray:
    """Of the envelope method, whose `fits` must have their details."""
    envelope, profile = np.where(areas.area[..., None] == 0, 0.0, fits.envelopes()), fits.details.profile
    # A doubtful channel's amount is read from a grid, and can lie well away from where the fit came to rest.
    at_rest = fits.of_channels("amount") * fits.unit[:, None]
    envelope *= np.divide(areas.height, at_rest, out=np.ones_like(at_rest), where=areas.area * at_rest > 0)[..., None]
    # A peak outside the tolerance is shown only where it can hide the peptide's own.
    hiding = envelope.transpose(0, 2, 1) @ profile > clusters.floor[:, None].astype(np.float32)
    interfered = (fits.details.own < 0.5) | (known.intensity > tuning.NOTABLE_NEIGHBOUR * clusters.intensity)
    if clusters.clipped.size:  # they are left out too, but hold no other ion
        interfered &= ~clusters.clipped
    return _packed(clusters, areas, hiding | clusters.matched(), interfered, envelope, profile)


def spread_drawings(clusters: Clusters, areas: Areas) -> np.ndarray:
    """A method without an elution model is drawn as its areas, spread over each channel's own trace."""
    seconds, matched = clusters.seconds[:, None], clusters.matched_intensity()
    inside = (seconds >= areas.first_seconds[..., None]) & (seconds <= areas.last_seconds[..., None])
    trace = np.einsum("ick,iks->ics", clusters.envelope, matched) * inside
    step_seconds = np.maximum(np.diff(seconds), 0)
    whole = ((trace[..., 1:] + trace[..., :-1]) / 2 * step_seconds).sum(axis=2)
    scale = np.divide(np.nan_to_num(areas.area), whole, out=np.zeros_like(whole), where=whole > 0)
    envelope = scale[..., None] * clusters.envelope
    return _packed(clusters, areas, matched > 0, np.zeros_like(matched, bool), envelope, trace)


def _packed(
    clusters: Clusters, areas: Areas, shown: np.ndarray, interfered: np.ndarray, envelope: np.ndarray,
    profile: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """Bytes for each ion. The fit is `envelope` (ions, channels, columns) times `profile` (ions, channels, scans).

    They leave out the data, which are most of a drawing and can be cut out of the run again.
    """
    found, channels = np.empty(len(clusters), object), envelope.shape[1]
    for rows, columns, scans in _by_shape(clusters):
        records = np.empty(len(rows), _fit_record(channels, columns, scans))
        records["shape"] = channels, columns, scans
        records["first_seconds"], records["last_seconds"] = areas.first_seconds[rows], areas.last_seconds[rows]
        records["envelope"], records["profile"] = envelope[rows, :, :columns], profile[rows, :, :scans]
        for name, cells in (("shown", shown), ("interfered", interfered)):
            records[name] = np.packbits(cells[rows, :columns, :scans].reshape(len(rows), -1), axis=1)
        found[rows] = records.view(f"V{records.itemsize}").tolist()
    return found


def packed_mobilograms(lowest: np.ndarray, step: float, intensity: np.ndarray, window: np.ndarray) -> list[bytes]:
    """Bytes for each ion, from its `intensity` (ions, channels, bins) at each `step` from its `lowest` mobility."""
    records = np.empty(len(lowest), _mobility_record(*intensity.shape[1:]))
    records["bins"], records["lowest"], records["step"] = intensity.shape[2], lowest, step
    records["intensity"], records["window"] = intensity, window
    return list(records.view(f"V{records.itemsize}").tolist())


def as_evidence(drawings: np.ndarray, clusters: Clusters, mobilograms: np.ndarray | None = None) -> list[Evidence]:
    """From the drawings of these clusters, with their data put back, and with their `packed_mobilograms` if any."""
    data = np.empty(len(clusters), object)
    for rows, columns, scans in _by_shape(clusters):
        records = np.empty(len(rows), _data_record(columns, scans))
        records["seconds"], records["mz"] = clusters.seconds[rows, :scans], clusters.mz[rows, :columns]
        records["intensity"] = clusters.intensity[rows, :columns, :scans]
        data[rows] = records.view(f"V{records.itemsize}").tolist()
    parts = (drawings, data) if mobilograms is None else (drawings, data, mobilograms)
    return list(map(Evidence._drawn, zip(*parts, strict=True)))


def stacked(peaks: Sequence[Evidence]) -> Iterator[tuple[np.ndarray, Evidence]]:
    """The positions of the peaks of each shape, and those peaks as one, with a first axis for them."""
    alike: dict[tuple[bytes, int], list[int]] = {}
    for row, peak in enumerate(peaks):
        if drawing := vars(peak).get("_drawing"):
            alike.setdefault((drawing[0][:_SHAPE_BYTES], sum(map(len, drawing[2:]))), []).append(row)
        else:
            yield np.array([row]), Evidence(*(getattr(peak, name)[None] for name in _FIELDS))
    for rows in alike.values():
        yield np.array(rows), Evidence(*_unpacked([vars(peaks[row])["_drawing"] for row in rows]))


def _unpacked(alike: list[tuple[bytes, ...]]) -> list[np.ndarray]:
    """The fields of `Evidence`, each with a first axis for the drawings."""
    channels, columns, scans = np.frombuffer(alike[0][0], np.int32, 3).tolist()
    fit = np.frombuffer(b"".join([drawing[0] for drawing in alike]), _fit_record(channels, columns, scans))
    data = np.frombuffer(b"".join([drawing[1] for drawing in alike]), _data_record(columns, scans))
    shown, interfered = (
        np.unpackbits(fit[name], axis=1, count=columns * scans).view(bool).reshape(-1, columns, scans)
        for name in ("shown", "interfered")
    )
    observed, fitted = data["intensity"] * shown, fit["envelope"][..., None] * fit["profile"][:, :, None]
    windows = fit["first_seconds"], fit["last_seconds"]
    along = _unpacked_mobilograms(alike, channels)
    return [data["seconds"], data["mz"], observed, fitted, interfered & (observed > 0), *windows, *along]


def _unpacked_mobilograms(alike: list[tuple[bytes, ...]], channels: int) -> list[np.ndarray]:
    if len(alike[0]) < 3:
        return [np.empty((len(alike), *shape)) for shape in ((0,), (0, 0), (0,))]
    bins = int(np.frombuffer(alike[0][2], np.int32, 1)[0])
    found = np.frombuffer(b"".join([drawing[2] for drawing in alike]), _mobility_record(channels, bins))
    return [found["lowest"][:, None] + found["step"][:, None] * np.arange(bins), found["intensity"], found["window"]]


def _by_shape(clusters: Clusters) -> Iterator[tuple[np.ndarray, int, int]]:
    """The ions that have each number of columns and of scans."""
    cells = clusters.column_count * (clusters.seconds.shape[1] + 1) + clusters.scan_count
    shapes, shape = np.unique(cells, return_inverse=True)
    for rows in rows_by_group(shape, len(shapes)):
        yield rows, int(clusters.column_count[rows[0]]), int(clusters.scan_count[rows[0]])


@cache
def _fit_record(channels: int, columns: int, scans: int) -> np.dtype:
    bits = (math.ceil(columns * scans / 8),)
    return np.dtype([
        ("shape", "i4", (3,)), ("first_seconds", "f8", (channels,)), ("last_seconds", "f8", (channels,)),
        ("envelope", "f4", (channels, columns)), ("profile", "f4", (channels, scans)),
        ("shown", "u1", bits), ("interfered", "u1", bits),
    ], align=True)  # fmt: skip


@cache
def _data_record(columns: int, scans: int) -> np.dtype:
    arrays = [("seconds", "f8", (scans,)), ("mz", "f8", (columns,)), ("intensity", "f4", (columns, scans))]
    return np.dtype(arrays, align=True)


@cache
def _mobility_record(channels: int, bins: int) -> np.dtype:
    return np.dtype([
        ("bins", "i4"), ("lowest", "f8"), ("step", "f8"), ("window", "f8", (2,)), ("intensity", "f4", (channels, bins)),
    ], align=True)  # fmt: skip
