"""The plots of all a run's fits, in a compact form from which a report later takes those that it has room for."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import deflate
import numpy as np

from tppquant.engine.drawings import Drawn, stacked
from tppquant.parallel.threads import batches
from tppquant.report.evidence_blocks import PEAKS_PER_BLOCK, blocks_of, page_arrays
from tppquant.report.traces import Traces
from tppquant.table import numbered, rows_by_group

_PEAKS_AT_ONCE = 20 * PEAKS_PER_BLOCK
_CURVES = (*Traces._fields, "mobilograms")

Shape = tuple[int, ...]  # channels, columns, scans and, with ion mobility, bins
Plot = tuple[Shape, bytes]  # one `_record`


class KeptPlots(NamedTuple):
    """Only of arrays, bytes and plain containers, so that it can be stored with the finished runs."""

    fit: np.ndarray  # the numbers by which the fits are asked for, ascending
    place: np.ndarray  # of each one's plot, counted through the groups
    groups: list[tuple[Shape, int, bytes]]  # plots of one shape: how many, and their compressed records

    @classmethod
    def of(cls, fit: np.ndarray, drawn: Drawn) -> "KeptPlots":
        distinct, own = drawn.distinct()
        groups, order = [], [np.arange(0)]
        for batch in batches(np.arange(len(distinct)), _PEAKS_AT_ONCE):
            part = distinct.take(batch)
            for rows, alike in stacked(part.evidence()):
                shape, arrays = alike.fitted.shape[1:], page_arrays(alike, part.channel_mz[rows])
                shape += alike.mobility.shape[1:] if alike.mobility.size else ()
                records = np.empty(len(rows), _record(*shape))
                for name, values in arrays.items():
                    records[name] = values.view(np.uint32) >> 16 if name in _CURVES else values
                groups.append((shape, len(rows), bytes(deflate.zlib_compress(records.tobytes(), 1))))
                order.append(batch[rows])
        by_fit = np.argsort(fit)
        return cls(fit[by_fit], np.argsort(np.concatenate(order))[own[by_fit]], groups)

    def has(self, fit: np.ndarray) -> np.ndarray:
        return np.isin(fit, self.fit)

    def plots(self, fit: np.ndarray) -> list[Plot | None]:
        """None for a fit that is not here."""
        found: list[Plot | None] = [None] * len(fit)
        there = np.flatnonzero(self.has(fit))
        place = self.place[np.searchsorted(self.fit, fit[there])]
        starts = np.cumsum([0, *(count for _, count, _ in self.groups)])
        wanted = rows_by_group(np.searchsorted(starts, place, "right") - 1, len(self.groups))
        for (shape, count, packed), start, rows in zip(self.groups, starts, wanted, strict=False):
            size = _record(*shape).itemsize
            records = deflate.zlib_decompress(packed, count * size) if len(rows) else b""
            for row, at in zip(there[rows].tolist(), ((place[rows] - start) * size).tolist(), strict=True):
                found[row] = shape, bytes(records[at : at + size])
        return found


def page_blocks(plots: Sequence[Plot]) -> Iterator[str]:
    """As those of `PackedEvidence`."""
    for start in range(0, len(plots), _PEAKS_AT_ONCE):
        part, kinds = plots[start : start + _PEAKS_AT_ONCE], []
        kind = numbered(shape for shape, _ in part)
        for rows in rows_by_group(kind, kind.max() + 1):
            records = np.frombuffer(b"".join([part[row][1] for row in rows]), _record(*part[rows[0]][0]))
            arrays = {name: records[name] for name in records.dtype.names or ()}
            for name in arrays.keys() & _CURVES:
                arrays[name] = (arrays[name].astype(np.uint32) << 16).view(np.float32)
            kinds.append((rows, arrays))
        yield from blocks_of(kinds)


@cache
def _record(channels: int, columns: int, scans: int, bins: int = 0) -> np.dtype:
    """The `page_arrays` of one peak. The curves are coarse, so only the upper halves of their floats are kept."""
    along = [("bins", "i4"), ("mobility_ends", "f4", (4,)), ("mobilograms", "u2", (channels, bins))] if bins else []
    return np.dtype([
        ("scans", "i4"), ("columns", "i4"), ("seconds", "f4", (scans,)), ("mz", "f4", (columns,)),
        ("first_seconds", "f4", (channels,)), ("last_seconds", "f4", (channels,)),
        *((name, "u2", (channels, scans)) for name in ("fitted", "measured", "interference")),
        ("cluster_fitted", "u2", (channels, columns)), ("cluster_measured", "u2", (columns,)),
        ("cluster_interference", "u2", (columns,)), ("cells", "u1", (columns, scans)), *along,
    ])  # fmt: skip
