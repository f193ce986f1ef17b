"""Measured channel areas, and the ratios that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tppquant.settings import FEW_CHANNELS
from tppquant.status import Status
from tppquant.table import Rows

_NOT_GIVEN: Any = None


class Estimates(NamedTuple):
    """Positive quantities, such as ratios or rates. Where there is only a bound, the interval holds it."""

    status: np.ndarray
    value: np.ndarray  # NaN unless it is QUANTIFIED
    ci_low: np.ndarray  # 95%; 0 for an UPPER_BOUND
    ci_high: np.ndarray  # infinite for a LOWER_BOUND

    def take(self, rows: np.ndarray) -> "Estimates":
        return Estimates(*(column[rows] for column in self))

    def widened(self, error: np.ndarray) -> "Estimates":
        """By a further error (rows, 2), down and up in logs: an interval in quadrature, and a bound by all of it."""
        return self._with(error, np.hypot)

    def narrowed(self, error: np.ndarray) -> "Estimates":
        """Undoes `widened`."""
        return self._with(-error, lambda whole, part: np.sqrt(np.maximum(whole**2 - part**2, 0)))

    def _with(self, error: np.ndarray, combine: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Estimates":
        ends = []
        for end, part, sign in ((self.ci_low, error[:, 0], -1), (self.ci_high, error[:, 1], 1)):
            with np.errstate(all="ignore"):
                around_value = self.value * np.exp(sign * combine(np.log(end / self.value), part))
                moved = np.where(self.status == Status.QUANTIFIED, around_value, end * np.exp(sign * part))
            ends.append(np.where(part == 0, end, moved))
        return self._replace(ci_low=ends[0], ci_high=ends[1])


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
    # float32 (rows, channels, 2): how far each log area would move if the label were at the poor and at the good end of
    # its interval. The run's peptides share this error, so it is kept apart from their own.
    label_shift: np.ndarray
    # float32 (rows, channels, channels): of the log areas' errors, where channels overlap. Only a multiplex keeps it,
    # and the last two axes are empty otherwise.
    correlation: np.ndarray = _NOT_GIVEN
    mobility: np.ndarray = _NOT_GIVEN  # (rows,): at which the ion was measured; NaN in a run without ion mobility
    mobility_window: np.ndarray = _NOT_GIVEN  # float32 (rows, 2): between which it was summed

    def __post_init__(self) -> None:
        if self.mobility is None:
            object.__setattr__(self, "mobility", np.full(len(self.area), np.nan))
        if self.mobility_window is None:
            object.__setattr__(self, "mobility_window", np.full((len(self.area), 2), np.nan, np.float32))
        if self.correlation is None:
            rows, channels = self.area.shape
            kept = channels if channels > FEW_CHANNELS else 0
            object.__setattr__(self, "correlation", np.zeros((rows, kept, kept), np.float32))

    @classmethod
    def empty(cls, rows: int, channels: int, status: Status = Status.NO_SIGNAL) -> "Areas":
        by_channel = [np.full((rows, channels), np.nan) for _ in range(7)]
        by_row = [np.full(rows, np.nan) for _ in range(5)]
        statuses = np.full(rows, status, np.uint8), np.zeros((rows, channels), np.uint8)
        return cls(*[*statuses, *by_channel, *by_row, np.zeros((rows, channels, 2), np.float32)])

    def log_widths(self) -> np.ndarray:
        """(rows, channels): of each area's interval; 0 where there is no area."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.area > 0, np.log(self.area_high / self.area_low), 0.0)

    def quality_as(self, other: "Areas") -> np.ndarray:
        """The quality of fits that are as clean as the `other` ones, and have these intervals."""
        theirs, own = (vagueness(each.log_widths()) for each in (other, self))
        return np.minimum(other.quality * theirs / own, 1)

    def correlation_among(self, channels: np.ndarray) -> np.ndarray:
        return self.correlation[:, channels][:, :, channels] if self.correlation.shape[1] else self.correlation

    def ratios(self, top: int = -1, bottom: int = 0) -> Estimates:
        """Channel `top` over channel `bottom`, with all its errors."""
        return self.own_ratios(top, bottom).widened(self.shared_error(top, bottom))

    def shared_error(self, top: int = -1, bottom: int = 0) -> np.ndarray:
        """(rows, 2): how far down and up, in logs, the doubt in the label's incorporation can take the ratio."""
        shift = (self.label_shift[:, top] - self.label_shift[:, bottom]).astype(float)
        return np.column_stack([-shift.min(axis=1, initial=0), shift.max(axis=1, initial=0)])

    def own_ratios(self, top: int = -1, bottom: int = 0) -> Estimates:
        """With only the two areas' own log errors. What one of two overlapping channels gains, the other loses."""
        above, below = self.area[:, top], self.area[:, bottom]
        failed = np.maximum(self.channel_status[:, top], self.channel_status[:, bottom])
        status = np.select(
            [self.status > 0, failed > 0, (above > 0) & (below > 0), below > 0, above > 0],
            [self.status, failed, Status.QUANTIFIED, Status.UPPER_BOUND, Status.LOWER_BOUND],
            Status.NO_SIGNAL,
        ).astype(np.uint8)
        cases = [status == Status.QUANTIFIED, status == Status.UPPER_BOUND, status == Status.LOWER_BOUND]
        with np.errstate(divide="ignore", invalid="ignore"):
            down, up = np.log(self.area / self.area_low), np.log(self.area_high / self.area)
            ratio = np.where(cases[0], above / below, np.nan)
            correlation = self.correlation[:, top, bottom] if self.correlation.shape[1] else 0.0
            low = ratio * np.exp(-_error_of_difference(down[:, top], up[:, bottom], correlation))
            high = ratio * np.exp(_error_of_difference(up[:, top], down[:, bottom], correlation))
            low = np.select(cases, [low, 0.0, self.area_low[:, top] / self.area_high[:, bottom]], np.nan)
            high = np.select(cases, [high, self.area_high[:, top] / self.area_low[:, bottom], np.inf], np.nan)
        return Estimates(status, ratio, low, high)


def _error_of_difference(one: np.ndarray, other: np.ndarray, correlation: np.ndarray | float) -> np.ndarray:
    apart = np.hypot(one, other)
    return np.asarray(apart * np.sqrt(1 - np.nan_to_num(2 * correlation * (one / apart) * (other / apart)).clip(max=1)))


def vagueness(log_widths: np.ndarray) -> np.ndarray:
    """What a fit's quality is divided by. A multiplex is judged by its vaguest ratio, however many others it has."""
    if log_widths.shape[1] > FEW_CHANNELS:
        log_widths = np.sort(log_widths, axis=1)[:, -2:]
    return np.asarray(1 + (log_widths**2).sum(axis=1))


def scaled(ratios: Estimates, factor: np.ndarray) -> Estimates:
    return Estimates(ratios.status, *(column * factor for column in ratios[1:]))


def best_first(ratios: Estimates, trust: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Row numbers: ratios from the surest down, then bounds, then the rest. `ties` sort what is still equal."""
    sureness = ratios.ci_high, ratios.ci_low, -trust, np.round(log_width(ratios) / trust, 9), ratios.status
    return np.lexsort((ratios.value, *ties[::-1], *sureness))


def log_width(ratios: Estimates) -> np.ndarray:
    """Infinite for a bound, and for an interval too wide for a float."""
    with np.errstate(all="ignore"):
        return np.log(ratios.ci_high / ratios.ci_low)
