"""What was learnt about a run from the run itself."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

MERGE_REFERENCE_MZ = 800.0
WIDTHS_PER_DEUTERIUM = 0.03  # how much earlier each makes a peptide elute on reversed phase, until the run says
LEAD_REACH_SDS = 5.0  # how far from the run's lead a peptide's own is looked for: a few have twice the usual one
USUAL_PURITY = 0.995
USUAL_INCORPORATION = 0.95  # what SILAC labs ask of a culture before they use it
_NOTABLE_LEAD = 0.05  # of a peak's width; on its flanks, that changes one scan's ratio by about 15%


@dataclass(frozen=True)
class Incorporation:
    """The share of one amino acid that is labelled in one channel's sample, from 0 to 1."""

    channel: str
    residue: str
    share: float  # 1 where no unlabelled residue is known of, so that nothing is corrected
    ci_low: float  # 95%
    ci_high: float
    source: Literal["mixed_forms", "stated", "proteins", "related", "assumed"]
    peptides: int = 0  # that it rests on
    log_odds_sd: float = 0.0  # how much it differs between peptides


@dataclass(frozen=True, kw_only=True)
class RunModel:
    """The instrument and the labelling. A figure that does not apply to the label is `None`."""

    offset_seconds: tuple[float, ...] = (0.0,)  # knots of the mass offset over time
    offset_ppm: tuple[float, ...] = (0.0,)  # observed minus calculated
    offset_floors: float = 20.0  # the peak height, in noise floors, at which the offset holds as given
    ppm_per_log_intensity: float = 0.0  # the offset's change with a peak's log height, as a TOF's detector causes
    scatter_ppm: float = 2.0  # of a strong peak, after calibration
    tolerance_ppm: float = 10.0
    max_mz: float | None = None  # an upper bound on the tolerance that the user gave in m/z
    peak_fwhm_seconds: float = 15.0
    noise_floor: float = 1.0
    saturation_intensity: float | None = None  # the most that the detector can report, if the run shows a ceiling
    purity: float | None = None  # of each enriched atom: reagent purity, or 15N and 13C enrichment
    purity_sd: float | None = None  # between the molecules of a partly enriched sample, which broadens its envelopes
    incorporation_k: float | None = None  # 18O, for peptides that end in K and in R
    incorporation_r: float | None = None
    proline_conversion: float | None = None  # share of prolines made from labelled arginine
    seconds_earlier_per_deuterium: float | None = None
    heavy_seconds_earlier: float | None = None  # for a label without deuterium; 15N shifts a peptide slightly too
    assumed: tuple[str, ...] = ()  # the figures above that the run could not tell; the fit used usual values
    at_limit: tuple[str, ...] = ()  # those that ran to the end of the range that was searched
    misfit_share: float = 0.0  # of the strongest labelled envelopes, that the labelling figures do not describe
    channel_offsets_ppm: tuple[float, ...] = ()  # empty unless some channel lies off the mass that the label gives it
    residue_incorporation: tuple[Incorporation, ...] = ()  # SILAC: what the ratios are corrected for
    mixed_form_incorporation: tuple[Incorporation, ...] = ()  # what the run itself shows, applied or not

    # The rest are the spreads that the envelope fit expects. The defaults are loose, for runs too small to say more.
    intensity_cv: float = 0.08  # of a strong peak against its neighbours in the scan
    shot_noise: float = 0.2  # the variance that counting adds, in intensity x noise floors
    weak_loss: float = 0.0  # what the instrument drops from a weak peak, in noise floors
    tilt_sd: float = 0.1  # of an envelope's log slope, for each isotope step, against the calculated one
    isotope_cv: float = 0.07  # of one isotope's whole trace against that tilted envelope
    scan_cv: float = 0.2  # of a whole scan against the smooth elution shape
    weak_scatter_ppm: float = 4.0  # what a peak at the noise floor adds to `scatter_ppm`
    peptide_scatter_ppm: float = 2.0  # of one peptide's mean error
    isotope_scatter_ppm: float = 1.0  # of one isotope's mean error within its peptide
    merge_ppm: float = 25.0  # peaks closer than this come out as one centroid, at MERGE_REFERENCE_MZ
    merge_exponent: float = 0.5  # how that grows with m/z: 0.5 in an Orbitrap, 0 in a TOF
    crowding: float = 0.1  # the share of a peptide's cells that hold another ion too
    width_cv: float = 0.4  # of peak widths between peptides
    seen_sigmas: float = 0.0  # how long before its apex an ion is typically fragmented, in peak sigmas
    seen_sd_sigmas: float = 1.1
    tailing: float = 0.2
    lingering: float = 0.15  # how much more slowly than exponentially a peak's tail dies away
    lead_sd_seconds: float = 0.0  # of whichever of the two `seconds_earlier` figures applies, between peptides
    absent_share: tuple[float, ...] = ()  # for each channel, how often it is missing when another was identified
    patience: int = 1  # `round_factor`, by the name under which it is given and stored
    incorporation_sd_k: float = 0.12
    incorporation_sd_r: float = 0.12
    ion_height: float = 0.0  # of one ion in noise floors, where ions are counted; at 1, no peak means no ion
    stray_height: float = 0.0  # what stray ions add to a peak, in noise floors; 0 under a threshold that hides them
    spray_cv: float = 0.0  # of the spray from scan to scan; 0 if the run is too sparse to show it
    spray_drift: float = 0.0  # of its log, over several scans, as far as the peaks' shapes do not take it up
    cycle_seconds: float = 0.0  # the usual time from scan to scan

    # With ion mobility, in the file's own unit.
    offset_mz: tuple[float, ...] = ()  # knots of a further mass offset over m/z
    offset_mz_ppm: tuple[float, ...] = ()
    mobility_sd: float | None = None  # of one ion's mobility peak
    mobility_offset: float | None = None  # observed minus the search's; None if the search has none that fit the run
    mobility_stretch: float = 0.0  # how that grows with the search's value, from the middle of the frames' range
    mobility_offset_sd: float | None = None  # between peptides
    mobility_limits: tuple[float, ...] = ()  # the lowest and the highest that were recorded
    mobility_ceiling: float | None = None  # the intensity at which a frame's points are cut off, if any are
    mobility_trend: tuple[float, ...] = ()  # of its log: a constant, the slopes with log m/z and log charge, and an sd

    @property
    def round_factor(self) -> int:
        """How many times the usual number of rounds each fit is given."""
        return self.patience

    @property
    def fitted_purity(self) -> float:
        """What envelopes are calculated with."""
        return self.purity or (USUAL_PURITY if "purity" in self.assumed else 1.0)

    def measured(self, name: str) -> float | None:
        """A figure, unless it does not apply or was only assumed."""
        return None if name in self.assumed else getattr(self, name)

    def noting(self, name: str, *, assumed: bool = False, at_limit: bool = False) -> Self:
        """With what has just been learnt of one figure's standing."""

        def listed(names: tuple[str, ...], among: bool) -> tuple[str, ...]:
            return tuple(other for other in names if other != name) + (name,) * among

        return replace(self, assumed=listed(self.assumed, assumed), at_limit=listed(self.at_limit, at_limit))

    def offset_ppm_at(self, seconds: np.ndarray, mz: np.ndarray | None = None) -> np.ndarray:
        over_time = np.interp(seconds, self.offset_seconds, self.offset_ppm)
        if mz is None or not self.offset_mz:
            return over_time
        return over_time + np.interp(mz, self.offset_mz, self.offset_mz_ppm)

    def furthest_partner_seconds(self, deuterium: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """(2, ions): how far before and after the `seen` channel another may elute. `deuterium` is (ions, channels)."""
        more = deuterium - deuterium[np.arange(len(seen)), seen, None]
        lead, doubt = (
            more * (self.seconds_earlier_per_deuterium or 0.0),
            LEAD_REACH_SDS * np.abs(more) * self.lead_sd_seconds,
        )
        return np.array([(doubt + lead).max(axis=1), (doubt - lead).max(axis=1)])

    def merge_ppm_at(self, mz: np.ndarray) -> np.ndarray:
        return self.merge_ppm * (mz / MERGE_REFERENCE_MZ) ** self.merge_exponent


def notable_lead_seconds(model: RunModel) -> float | None:
    """`heavy_seconds_earlier` where it is worth telling: most labels without deuterium shift nothing."""
    lead = model.measured("heavy_seconds_earlier")
    return lead if lead is not None and abs(lead) >= _NOTABLE_LEAD * model.peak_fwhm_seconds else None
