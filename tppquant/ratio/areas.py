"""Measured channel areas, and the ratios that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.status import Status
from tppquant.table import Rows


class Ratios(NamedTuple):
    """One channel over another. Without one partner the ratio is NaN and the interval holds the bound."""

    status: np.ndarray
    heavy_to_light: np.ndarray
    ci_low: np.ndarray  # 95%; 0 when only light was seen
    ci_high: np.ndarray  # infinite when only heavy was seen

    def take(self, rows: np.ndarray) -> "Ratios":
        return Ratios(*(column[rows] for column in self))


@dataclass(frozen=True)
class Areas(Rows):
    """What a ratio method returns, a row for each ion. Areas are whole envelopes, in intensity x seconds.

    `area_low` to `area_high` is a 95% interval that leaves out the error common to all channels, so that intervals
    of ratios follow from it. An absent channel has area 0 and its upper bound in `area_high`; a channel that
    could not be measured has NaN, with the cause in `channel_status`.
    """

    status: np.ndarray  # uint8 (rows,): QUANTIFIED, or why no channel was measured
    channel_status: np.ndarray  # uint8 (rows, channels): QUANTIFIED, or why this channel's area is NaN
    area: np.ndarray  # (rows, channels), as are the next six
    area_low: np.ndarray
    area_high: np.ndarray
    height: np.ndarray  # the whole envelope at its apex
    apex_seconds: np.ndarray
    first_seconds: np.ndarray  # times of the first and last MS1 scan that were used
    last_seconds: np.ndarray
    quality: np.ndarray  # (rows,) from 0 to 1, as is the next
    interference: np.ndarray  # the share of the window's intensity that was judged foreign
    fwhm_seconds: np.ndarray
    error_ppm: np.ndarray  # after calibration
    incorporation: np.ndarray  # 18O only

    @classmethod
    def empty(cls, rows: int, channels: int, status: Status = Status.NO_SIGNAL) -> "Areas":
        return cls(
            np.full(rows, status, np.uint8),
            np.zeros((rows, channels), np.uint8),
            *(np.full((rows, channels), np.nan) for _ in range(7)),
            *(np.full(rows, np.nan) for _ in range(5)),
        )

    def ratios(self, heavy: int = -1, light: int = 0) -> Ratios:
        """Channel `heavy` over channel `light`, with the two areas' log errors added in quadrature."""
        top, bottom = self.area[:, heavy], self.area[:, light]
        failed = np.maximum(self.channel_status[:, heavy], self.channel_status[:, light])
        status = np.select(
            [self.status > 0, failed > 0, (top > 0) & (bottom > 0), bottom > 0, top > 0],
            [self.status, failed, Status.QUANTIFIED, Status.LIGHT_ONLY, Status.HEAVY_ONLY],
            Status.NO_SIGNAL,
        ).astype(np.uint8)
        cases = [status == Status.QUANTIFIED, status == Status.LIGHT_ONLY, status == Status.HEAVY_ONLY]
        with np.errstate(divide="ignore", invalid="ignore"):
            down, up = np.log(self.area / self.area_low), np.log(self.area_high / self.area)
            ratio = np.where(cases[0], top / bottom, np.nan)
            low = ratio * np.exp(-np.hypot(down[:, heavy], up[:, light]))
            high = ratio * np.exp(np.hypot(up[:, heavy], down[:, light]))
            low = np.select(cases, [low, 0.0, self.area_low[:, heavy] / self.area_high[:, light]], np.nan)
            high = np.select(cases, [high, self.area_high[:, heavy] / self.area_low[:, light], np.inf], np.nan)
        return Ratios(status, ratio, low, high)


def best_first(ratios: Ratios, trust: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Row numbers: ratios from the surest down, then bounds, then the rest. `ties` sort what is still equal."""
    return np.lexsort(
        (*ties[::-1], ratios.ci_high, ratios.ci_low, -trust, np.round(log_width(ratios) / trust, 9), ratios.status)
    )


def log_width(ratios: Ratios) -> np.ndarray:
    """Infinite for a bound, and for an interval too wide for a float."""
    with np.errstate(all="ignore"):
        return np.log(ratios.ci_high / ratios.ci_low)
