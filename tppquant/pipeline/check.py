"""`tppquant check`: runs a built-in case through everything that has a kernel, and holds it to the known answer."""

import platform
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pybase64

from tppquant import __version__
from tppquant.chemistry.compositions import PROTON_DA, RESIDUES, Composition, enrichment, formula
from tppquant.chemistry.envelopes import isotope_envelopes
from tppquant.parallel.kernel_cache import folder_in_use
from tppquant.parallel.workers import Workers

TOLERANCE = 0.05  # of a ratio; pairs are fitted with a typical composition, which costs up to half of this
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "lxml", "pyteomics", "loky", "distributed", "matplotlib")
# A tiny SILAC run whose ratios are known, because its peaks are drawn here.
_STEMS = ("AEFVEVT", "LVNELTEFA", "HLVDEPQNLI", "GYSFTTTAE", "DLTDYLAQILS", "QTALVELL", "SYELPDGQVITIGNE", "FEDGVLDPDY")
_RATIOS = (0.25, 1.0, 4.0)
_HEAVY_LYSINE = enrichment("13C6 15N2")
_ISOTOPES = 16
_SCANS, _SIGMA_SECONDS, _FLOOR = 120, 4.0, 1e3
_SAMPLES = np.arange(-24, 25)  # of a profile peak, so finely that it is smoothed
_STEP_MZ, _SIGMA_STEPS = 0.0005, 7.0
_MOBILITY, _MOBILITY_SD, _MOBILITY_SDS = 1.0, 0.007, np.linspace(-3, 3, 13)  # in a frame, each peak's points

_Form = Literal["centroid", "profile", "frames"]


@dataclass(frozen=True)
class Installation:
    """What `check_installation` found."""

    errors: dict[str, float]  # for each trial, the furthest that a ratio is off, as a share; infinite if one is missing
    cache_folder: Path | None  # where the compiled code is; None if it could not be kept

    @property
    def failed(self) -> list[str]:
        return [trial for trial, error in self.errors.items() if not error <= TOLERANCE]


def versions() -> dict[str, str]:
    """Of tppquant, Python, the system and those libraries that are installed."""
    found = {"tppquant": __version__, "Python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def check_installation(*, jobs: int | None = None) -> Installation:
    """Compile all of tppquant's code, and measure a tiny built-in run whose ratios are known.

    Parameters
    ----------
    jobs
        How many cores to use; all by default.

    Returns
    -------
    Installation
        The `errors` of the trials, those that `failed`, and the `cache_folder`.
    """
    trials: dict[str, Callable[[], float]] = {
        "centroid spectra": partial(_identified, "centroid"),
        "pairs without identifications": _unidentified,
        "profile spectra": partial(_identified, "profile"),
        "ion mobility": partial(_identified, "frames"),
        "numpress": _numpress,
    }
    errors = dict(zip(trials, Workers(jobs).all(list(trials.values())), strict=True))
    return Installation(errors, folder_in_use())


def _identified(form: _Form) -> float:
    from tppquant.pipeline.quantify import run

    with tempfile.TemporaryDirectory() as folder:
        result = run(_write_case(Path(folder), form)[0], out=Path(folder) / "results", jobs=1)
    return _furthest(result.psms["heavy_to_light"], [peptide.ratio for peptide in _PEPTIDES])


def _unidentified() -> float:
    from tppquant.pipeline.pairs import find_pairs

    with tempfile.TemporaryDirectory() as folder:
        pairs = find_pairs(_write_case(Path(folder), "centroid")[1], label="silac", max_q_value=1, jobs=1).pairs
    found = [pairs["heavy_to_light"][np.abs(pairs["mass_da"] - each.light.mass_da) < 0.01] for each in _PEPTIDES]
    ratios = np.array([each[0] if len(each) else np.nan for each in found])
    return _furthest(ratios, [peptide.ratio for peptide in _PEPTIDES])


def _numpress() -> float:
    from tppquant.formats.spectra.numpress import decode_numpress

    # Each count is its number of leading zero digits, and then its other hexadecimal digits from the lowest up.
    counts = decode_numpress(bytes.fromhex("756460"), "pic", 2)
    return np.inf if counts is None else _furthest(counts, [5, 100])


def _furthest(found: np.ndarray, expected: list[float]) -> float:
    return float(np.nan_to_num(np.abs(found / expected - 1), nan=np.inf).max())


class _Peptide(NamedTuple):
    sequence: str
    ratio: float  # heavy over light
    apex_seconds: float

    @property
    def light(self) -> Composition:
        return sum((RESIDUES[residue] for residue in self.sequence), formula("H2 O"))

    def isotopes(self) -> np.ndarray:
        """Each peak's m/z in charge 2, its height at the apex, and the apex's time."""
        atoms = np.array([self.light.atoms, (self.light + _HEAVY_LYSINE).atoms])
        share, extra_da = isotope_envelopes(atoms, 1.0, _ISOTOPES)
        mz = (self.light.mass_da + extra_da) / 2 + PROTON_DA
        height = 1e6 * share * [[1], [self.ratio]]
        return np.column_stack([mz.ravel(), height.ravel(), np.full(mz.size, self.apex_seconds)])


_PEPTIDES = [
    _Peptide(f"{stem}{tail}K", ratio, 20.0 + 10 * place + 3 * turn)
    for place, stem in enumerate(_STEMS)
    for turn, (tail, ratio) in enumerate(zip(("", "G", "NV"), _RATIOS, strict=True))
]


def _write_case(folder: Path, form: _Form) -> tuple[Path, Path]:
    """The pepXML and its mzML."""
    search, spectra = folder / "case.pep.xml", folder / "case.mzML"
    isotopes = np.concatenate([peptide.isotopes() for peptide in _PEPTIDES])
    # A stranger elutes a little later, on the second heavy isotope of one peptide.
    mz, height, apex_seconds = _PEPTIDES[4].isotopes()[_ISOTOPES + 9]
    isotopes = np.vstack([isotopes, [mz * (1 + 6e-6), 3 * height, apex_seconds + 2 * _SIGMA_SECONDS]])
    scans = "".join(_scan(number, isotopes, form) for number in range(1, _SCANS + 1))
    spectra.write_text(f'<mzML><run id="case"><spectrumList count="{_SCANS}">{scans}</spectrumList></run></mzML>')
    search.write_text(
        '<msms_pipeline_analysis><msms_run_summary base_name="case" raw_data=".mzML"><search_summary>'
        f'<aminoacid_modification aminoacid="K" massdiff="{_HEAVY_LYSINE.mass_da:.6f}" mass="136.109162" variable="Y"/>'
        f"</search_summary>{''.join(map(_query, _PEPTIDES))}</msms_run_summary></msms_pipeline_analysis>"
    )
    return search, spectra


def _query(peptide: _Peptide) -> str:
    sequence, mass_da = peptide.sequence, f"{peptide.light.mass_da:.6f}"
    return (
        f'<spectrum_query spectrum="{sequence}" assumed_charge="2" retention_time_sec="{peptide.apex_seconds}" '
        f'precursor_neutral_mass="{mass_da}"><search_result><search_hit hit_rank="1" peptide="{sequence}" '
        f'protein="P{peptide.ratio}" calc_neutral_pep_mass="{mass_da}"/></search_result></spectrum_query>'
    )


def _scan(number: int, isotopes: np.ndarray, form: _Form) -> str:
    """One is taken each second. A peak of noise at each end shows the range and the floor."""
    mz, height, apex_seconds = isotopes[np.argsort(isotopes[:, 0])].T
    intensity = height * np.exp(-0.5 * ((number - apex_seconds) / _SIGMA_SECONDS) ** 2)
    mz, intensity = np.r_[300, mz[intensity > _FLOOR], 1500], np.r_[_FLOOR, intensity[intensity > _FLOOR], _FLOOR]
    mode, mobility_array = _term("1000128" if form == "profile" else "1000127"), ""
    if form == "frames":
        shares = np.exp(-0.5 * _MOBILITY_SDS**2)
        mobility_array = _array("1003006", np.tile(_MOBILITY + _MOBILITY_SD * _MOBILITY_SDS, len(mz)))
        mz, intensity = mz.repeat(len(shares)), np.outer(intensity, shares / shares.sum()).ravel()
    elif form == "profile":
        steps = np.rint(mz / _STEP_MZ)[:, None] + _SAMPLES
        heights = intensity[:, None] * np.exp(-0.5 * ((steps - mz[:, None] / _STEP_MZ) / _SIGMA_STEPS) ** 2)
        steps, place = np.unique(steps.ravel(), return_inverse=True)
        mz, intensity = steps * _STEP_MZ, np.bincount(place, heights.ravel())
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="{len(mz)}">{_term("1000511", 1)}'
        f"{mode}<scanList><scan>{_term('1000016', number)}</scan></scanList>"
        f"<binaryDataArrayList>{_array('1000514', mz)}{_array('1000515', intensity)}{mobility_array}"
        "</binaryDataArrayList></spectrum>"
    )


def _array(accession: str, values: np.ndarray) -> str:
    text = pybase64.b64encode_as_string(zlib.compress(values.astype("<f8").tobytes(), 1))
    terms = "".join(map(_term, (accession, "1000523", "1000574")))
    return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"


def _term(accession: str, value: object = "") -> str:
    return f'<cvParam accession="MS:{accession}" value="{value}"/>'
