"""What can be simulated, and the named cases that the project's figures are measured on."""

from dataclasses import dataclass, replace
from typing import Any, Literal

NOISE_FLOOR = 1e4
REAL_BACKGROUND_IONS = 200_000


@dataclass(frozen=True)
class Tims:
    """A timsTOF, after a real frame but for its sparse background. Mobilities are 1/K0, in V·s/cm².

    It stands in for a scenario's resolution, profile, ppm_scatter, shot_noise, under_reporting, saturation and
    chemical_peaks.
    """

    spectrum_per: Literal["frame", "scan"] = "frame"  # in the mzML
    compressed: bool = True
    scans: int = 927
    mobility_range: tuple[float, float] = (0.60, 1.64)
    scan_bend: float = 0.021  # the first step is smaller than the mean by this share, and the last one larger
    mz_range: tuple[float, float] = (100.0, 1700.0)
    sqrt_mz_step: float = 7.95e-5  # of the digitiser

    ions_per_floor: float = 2.0  # in a frame, from a signal of one noise floor
    ion_counts: float = 57.0  # the mean of a pulse that is not tiny
    pulse_cv: float = 0.5
    tiny_share: float = 0.07
    tiny_counts: tuple[int, int] = (9, 10)
    ceiling_counts: int = 18_556
    ion_ppm_scatter: float = 11.0
    merge_ppm: float = 25.0  # ions of one scan that are closer give one point
    ppm_curve: tuple[float, ...] = (-1.5, 1.0)  # times x, x², ... with x = (m/z - 800) / 400; on top of `ppm_offset`

    # From charge 1 up, a + b * sqrt(m/z); the last holds for all higher charges.
    trends: tuple[tuple[float, float], ...] = ((-0.09, 0.05), (0.04, 0.036), (0.145, 0.028), (0.21, 0.024))
    trend_sd: tuple[float, float] = (0.025, 0.04)  # up to 2+, and from 3+
    with_conformer: tuple[float, float] = (0.15, 0.4)  # the share of ions with a second one, likewise
    conformer_distance: tuple[float, float] = (0.02, 0.08)  # each ion draws from this range, and from the next three
    conformer_share: tuple[float, float] = (0.1, 0.45)
    peak_sigma: tuple[float, float] = (0.004, 0.009)
    tail_sigmas: tuple[float, float] = (0.5, 1.5)
    with_tail: float = 0.5

    run_offset: float = 0.0  # of frames and search alike
    run_offset_sd: float = 0.0  # between the runs of a study
    search_offset: float = 0.0  # the search's values less the frames'
    search_sd: float = 0.003
    search_states_mobility: bool = True

    background_ions: int = 2_000  # in a frame
    striped_shares: tuple[float, ...] = (0.025, 0.1, 0.08)  # of those, from charge 1 up; the rest is a haze
    stripe_sd_da: float = 0.1
    background_sd: float = 0.04  # about its trend lines


@dataclass(frozen=True)
class Scenario:
    """One data-dependent run, by default as crowded as a cell lysate."""

    label: str
    ratios: tuple[float, ...] = (1,)  # over light; each protein draws one for each other channel
    seed: int = 1
    proteins: int = 300
    minutes: float = 10.0
    cycle_seconds: float = 1.2
    cycle_spread: float = 0.0  # standard deviation of a cycle's log length
    ms2_per_cycle: int = 10
    peak_sigma_seconds: float = 4.0
    tailing: float = 0.35
    resolution: float = 60_000  # at m/z 400
    resolution_falloff: float = 0.5  # 0.5 for an Orbitrap, 0 for a TOF
    profile: bool = False
    ppm_offset: float = 2.0  # at the start; it drifts, and averages 1.27 times this
    ppm_scatter: float = 0.8
    intensity_cv: float = 0.05
    shot_noise: float = 0.12  # the signal of one ion, in noise floors
    under_reporting: float = 0.0  # a peak of this many noise floors is reported at half its height
    chemical_peaks: int = 400
    purity: float | None = None  # for 18O, a factor on each peptide's exchange, which averages 0.86
    purity_sd: float = 0.0  # between proteins, as after a pulse of label
    incorporation: tuple[tuple[str, str, float], ...] = ()  # (channel, residue, the share of it that is labelled)
    light_share: float = 1.0  # a factor on the light sample's amount; 0 leaves it out
    proline_conversion: float = 0.0  # share of a SILAC channel's prolines that are made from its arginine
    shoulders: float = 0.0  # share of the peaks that have a second, broader hump
    isomers: float = 0.0  # share of the peptides with an unidentified isomer 3 to 5 sigma away, at another ratio
    deamidated: float = 0.0  # share with a form 0.984 Da heavier under their peak or its tail
    saturation: float | None = None  # the most that the detector can report, in noise floors
    wrong_identifications: float = 0.01
    lost_identifications: float = 0.0  # share of peptides that are present and never identified
    deviant_peptides: float = 0.03  # these do not follow their protein's ratio
    loads: tuple[float, ...] = ()  # a factor on each channel's amount, as for a carrier; 0 leaves it empty
    impurity_factors: tuple[float, ...] = ()  # on each channel's share of light atoms: its reagent is a lot of its own
    isotope_cv: float = 0.0  # of each isotope peak of an ion, the same in all scans
    envelope_tilt: float = 0.0  # from one isotope to the next, between ions
    tims: Tims | None = None


@dataclass(frozen=True)
class Study:
    """Runs of one digest. With a label, a run holds all conditions, one in each channel; without, only one."""

    scenario: Scenario  # its ratios and seed are not used
    seed: int = 1
    conditions: tuple[str, ...] = ("control", "treated")
    replicates: int = 3
    fractions: int = 1
    label_swap: bool = False  # every second replicate has its channels the other way round
    common_reference: bool = False  # a labelled run holds one condition, heavy, and the same light standard
    changed: float = 0.1  # share of the proteins, drawn for each later condition
    rising: float = 0.5  # share of those that go up
    switched: float = 0.0  # share that is on or off: a half is in the first condition only, a half in all the others
    erratic: float = 0.0  # share that the later conditions have in their first replicate only
    contaminants: float = 0.0  # share that got in after the labelling, and so is light whatever the sample
    fold_change: float = 2.0
    protein_log2_sd: float = 0.1  # between replicates, for the typical protein
    peptide_log2_sd: float = 0.1  # digestion, for each sample
    response_log2_sd: float = 0.15  # ionisation, for each run: it cancels between channels
    loading_log2_sd: float = 0.4
    drift_seconds: float = 20.0  # the size of a run's shift, and of its bend along the gradient
    apex_jitter_seconds: float = 1.0
    ppm_offset_sd: float = 2.0
    absent_peptides: float = 0.02  # share that a sample lacks, so that an identification can be transferred falsely


# A tenth of the proteins on a third of the gradient, without the MS2 spectra that nothing was identified in.
SMALL: dict[str, Any] = {"proteins": 30, "minutes": 3.5, "ms2_per_cycle": 0, "chemical_peaks": 100}
MIXTURE = (0.1, 0.2, 0.5, 1, 2, 5, 10)


def incomplete(channel: str, **shares: float) -> tuple[tuple[str, str, float], ...]:
    return tuple((channel, residue, share) for residue, share in shares.items())


def _multiplex(label: str, *loads: float) -> Scenario:
    """Reagents whose impurities differ by half, and envelopes as far off as an Orbitrap's."""
    factors = (1, 0.7, 1.4, 0.8, 1.3) * 2
    errors: dict[str, Any] = {"impurity_factors": factors, "isotope_cv": 0.03, "envelope_tilt": 0.02}
    return Scenario(label, (0.5, 1, 1, 2), proteins=60, minutes=4, ms2_per_cycle=0, loads=loads, **errors)


MULTIPLEXES = {
    "dimethyl-5plex": _multiplex("dimethyl-5plex"),
    "lysine-4plex": _multiplex("lysine-4plex"),
    "tag-5plex": _multiplex("tag-5plex"),
    "tag-10plex": replace(_multiplex("tag-10plex"), proteins=30),
    # An empty channel lies under the carrier's late isotopes, or under its impurities.
    "carrier-2-da": _multiplex("dimethyl-5plex", 10, 0, 1, 1, 1),
    "carrier-2-da-heaviest": _multiplex("dimethyl-5plex", 1, 1, 1, 0, 10),
    "carrier-4-da": _multiplex("tag-5plex", 10, 0, 1, 1, 1),
    "carrier-4-da-heaviest": _multiplex("tag-5plex", 1, 1, 1, 0, 10),
    "carrier-triplex": _multiplex("mtraq-triplex", 10, 0, 1),
    "carrier-2-da-gaps": replace(_multiplex("dimethyl-5plex", 10, 1, 1, 1, 1), ratios=(0, 0.5, 1, 2)),
    "carrier-2-da-full": _multiplex("dimethyl-5plex", 10, 1, 1, 1, 1),
}

SCENARIOS = {
    "mtraq-1to1": Scenario("mtraq", (1,)),
    "mtraq": Scenario("mtraq", MIXTURE),
    "mtraq-wide": Scenario("mtraq", (0.02, 0.04, 25, 50)),
    "silac": Scenario("silac", MIXTURE),
    "silac-97": Scenario("silac", MIXTURE, incorporation=incomplete("heavy", K=0.97, R=0.97)),
    "dimethyl": Scenario("dimethyl", MIXTURE),
    "acetyl": Scenario("acetyl", MIXTURE),
    "acrylamide": Scenario("acrylamide", MIXTURE, proteins=500),
    "o18": Scenario("o18", (1 / 9, 1 / 3, 1, 3, 9)),
    "n15": Scenario("n15", MIXTURE),
    "large": Scenario("mtraq", MIXTURE, proteins=4000, minutes=120, ms2_per_cycle=12),
    "large-profile": Scenario("mtraq", MIXTURE, proteins=4000, minutes=120, ms2_per_cycle=12, profile=True),
    "mtraq-uncrowded": Scenario("mtraq", MIXTURE, minutes=120, ms2_per_cycle=0),
    "silac-triplex": Scenario("silac-triplex", MIXTURE),
    "dimethyl-triplex": Scenario("dimethyl-triplex", MIXTURE),
    "mtraq-triplex": Scenario("mtraq-triplex", MIXTURE),
    "silac-profile": Scenario("silac", MIXTURE, profile=True),
    "silac-proline": Scenario("silac", MIXTURE, proline_conversion=0.2),
    "silac-90": Scenario("silac", MIXTURE, incorporation=incomplete("heavy", K=0.9, R=0.9)),
    "silac-95-proline": Scenario(
        "silac", MIXTURE, proline_conversion=0.1, incorporation=incomplete("heavy", K=0.98, R=0.92)
    ),
    "silac-triplex-96": Scenario(
        "silac-triplex",
        MIXTURE,
        incorporation=incomplete("medium", K=0.96, R=0.94) + incomplete("heavy", K=0.97, R=0.96),
    ),
    "silac-uneven": Scenario("silac", MIXTURE, cycle_spread=0.5),
    "silac-orbitrap": Scenario("silac", MIXTURE, under_reporting=1.0),
    "silac-tof": Scenario("silac", MIXTURE, resolution=30_000, resolution_falloff=0, ppm_offset=8.7, ppm_scatter=3),
    "silac-4s-peaks": Scenario("silac", MIXTURE, peak_sigma_seconds=1.7, minutes=5, cycle_seconds=1.0),
    "silac-30s-peaks": Scenario("silac", MIXTURE, peak_sigma_seconds=12.7, minutes=30, cycle_seconds=2.4),
    "o18-poor": Scenario("o18", (1 / 9, 1 / 3, 1, 3, 9), purity=0.81),
    "n15-poor": Scenario("n15", MIXTURE, purity=0.9),
    "n15-partial": Scenario("n15", MIXTURE, purity=0.4),
    "shoulders": Scenario("dimethyl", MIXTURE, shoulders=1.0),
    "isomers": Scenario("silac", MIXTURE, isomers=0.5),
    "deamidated": Scenario("mtraq", MIXTURE, deamidated=0.25),
    "saturated": Scenario("silac", MIXTURE, saturation=1000),
    "silac-100": Scenario("silac", (0.01, 100)),
    "succinyl": Scenario("succinyl", MIXTURE),
    "lysine-and-tyrosine": Scenario("lysine-and-tyrosine", MIXTURE),
    "isodtb": Scenario("isodtb", MIXTURE, proteins=500),
    "unlabelled": Scenario("none"),
    "demo": Scenario("silac", (1,) * 30 + MIXTURE, proteins=120, minutes=6, ms2_per_cycle=0),
} | MULTIPLEXES

_LABEL_FREE = Scenario("none", lost_identifications=0.3, ms2_per_cycle=0)
_SILAC = Scenario("silac", lost_identifications=0.3, ms2_per_cycle=0)
_TRIPLEX = Study(replace(_SILAC, label="silac-triplex"), conditions=("control", "treated", "rescued"))
_KINDS = {"label-free": Study(_LABEL_FREE), "silac": Study(_SILAC), "triplex": _TRIPLEX}
_LOPSIDED: dict[str, dict[str, Any]] = {
    "one-sided": {"changed": 0.3, "rising": 1.0},
    "pull-down": {"changed": 0.7, "rising": 1.0, "fold_change": 8.0},
    "on-off": {"changed": 0.0, "switched": 0.14},
    "absent-in-two": {"changed": 0.0, "erratic": 0.1},
}
STUDIES = {
    "study-label-free": Study(_LABEL_FREE),
    "study-no-change": Study(_LABEL_FREE, changed=0),
    "study-no-replicates": Study(_LABEL_FREE, replicates=1),
    "study-fractions": Study(_LABEL_FREE, fractions=3),
    "study-silac": Study(_SILAC),
    "study-label-swap": Study(_SILAC, replicates=2, label_swap=True),
    "study-triplex": _TRIPLEX,
    "study-5plex": Study(replace(_SILAC, label="dimethyl-5plex", proteins=150), conditions=tuple("ABCDE")),
    "study-common-reference": Study(_SILAC, common_reference=True),
    "study-contaminants": Study(_SILAC, replicates=2, label_swap=True, contaminants=0.1),
} | {
    f"study-{case}-{kind}": replace(study, **changes)
    for case, changes in _LOPSIDED.items()
    for kind, study in _KINDS.items()
}

_TIMSTOF = Scenario("silac", MIXTURE, ms2_per_cycle=0, tims=Tims())
_DRIFTING = Tims(run_offset_sd=0.01)
TIMS_SCENARIOS = {
    "timstof": _TIMSTOF,
    "timstof-dimethyl": replace(_TIMSTOF, label="dimethyl"),
    "timstof-scans": replace(_TIMSTOF, tims=Tims(spectrum_per="scan")),
    "timstof-unstated": replace(_TIMSTOF, tims=Tims(search_states_mobility=False)),
    "timstof-offset": replace(_TIMSTOF, tims=Tims(search_offset=0.02)),
    "timstof-dense": replace(_TIMSTOF, tims=Tims(background_ions=REAL_BACKGROUND_IONS)),
    "timstof-large": replace(_TIMSTOF, proteins=4000, minutes=60, tims=Tims(background_ions=REAL_BACKGROUND_IONS)),
    "timstof-dia": replace(_TIMSTOF, label="mtraq-triplex", cycle_seconds=1.8, deviant_peptides=0),
}
TIMS_STUDIES = {
    "study-timstof": Study(replace(_LABEL_FREE, tims=_DRIFTING)),
    "study-timstof-silac": Study(replace(_SILAC, tims=_DRIFTING)),
    "study-timstof-dia": Study(replace(_LABEL_FREE, cycle_seconds=1.8, tims=_DRIFTING)),
}
