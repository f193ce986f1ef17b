"""Every choice that can change a result, in one frozen object."""

from dataclasses import dataclass
from typing import Literal

CHANNELS = ("light", "medium", "heavy")
Method = Literal["auto", "envelope", "quadratic", "poisson", "sum"]
Integration = Literal["sum", "weighted", "regression"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to measure and how. `None` means: take it from the search, or estimate it from the run."""

    label: str | None = None  # a name, masses such as "K=8.0142,R=10.0083", or "none" for label-free
    pair: tuple[str, str] = ("heavy", "light")  # the channels reported as heavy and light
    method: Method = "auto"
    scans: int | None = None  # MS1 scans on each side; None follows the elution
    scans_around: Literal["psm", "apex"] = "psm"
    integrate: Integration = "sum"
    ppm: float | None = None  # the tolerance, instead of the estimated one
    max_ppm: float | None = None  # upper bounds on the estimated tolerance
    max_mz: float | None = None
    min_probability: float = 0.5
    min_scans: int = 3  # with signal from the identified channel
    min_isotopes: int = 1  # peaks of each channel that are read however weak they are predicted to be
    pool_charges: bool = True  # the envelope method gives all charge states of a peak one ratio
    separate_elution: bool = False  # expect partners to elute well apart even without deuterium
    incorporation: Literal["free", "filtered", "predetermined"] = "free"  # 18O, for the poisson method
    incorporation_k_r: tuple[float, float] | None = None  # the predetermined values
