"""A tiny SILAC run whose ratios are known, because its peaks are drawn here."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pybase64

from tppquant.chemistry.compositions import PROTON_DA, RESIDUES, Composition, enrichment, formula
from tppquant.chemistry.envelopes import isotope_envelopes

_STEMS = ("AEFVEVT", "LVNELTEFA", "HLVDEPQNLI", "GYSFTTTAE", "DLTDYLAQILS", "QTALVELL", "SYELPDGQVITIGNE", "FEDGVLDPDY")
_RATIOS = (0.25, 1.0, 4.0)
_HEAVY_LYSINE = enrichment("13C6 15N2")
_ISOTOPES = 16
_SCANS, _SIGMA_SECONDS, _FLOOR = 120, 4.0, 1e3
_SAMPLES = np.arange(-24, 25)  # of a profile peak, so finely that it is smoothed
_STEP_MZ, _SIGMA_STEPS = 0.0005, 7.0


class Peptide(NamedTuple):
    sequence: str
    heavy_to_light: float
    apex_seconds: float

    @property
    def light(self) -> Composition:
        return sum((RESIDUES[residue] for residue in self.sequence), formula("H2 O"))

    def isotopes(self) -> np.ndarray:
        """Each peak's m/z in charge 2, its height at the apex, and the apex's time."""
        atoms = np.array([self.light.atoms, (self.light + _HEAVY_LYSINE).atoms])
        share, extra_da = isotope_envelopes(atoms, 1.0, _ISOTOPES)
        mz = (self.light.mass_da + extra_da) / 2 + PROTON_DA
        height = 1e6 * share * [[1], [self.heavy_to_light]]
        return np.column_stack([mz.ravel(), height.ravel(), np.full(mz.size, self.apex_seconds)])


PEPTIDES = [
    Peptide(f"{stem}{tail}K", ratio, 20.0 + 10 * place + 3 * turn)
    for place, stem in enumerate(_STEMS)
    for turn, (tail, ratio) in enumerate(zip(("", "G", "NV"), _RATIOS, strict=True))
]


def write_case(folder: Path, profile: bool) -> tuple[Path, Path]:
    """The pepXML and its mzML."""
    search, spectra = folder / "case.pep.xml", folder / "case.mzML"
    isotopes = np.concatenate([peptide.isotopes() for peptide in PEPTIDES])
    # A stranger elutes a little later, on the second heavy isotope of one peptide.
    mz, height, apex_seconds = PEPTIDES[4].isotopes()[_ISOTOPES + 9]
    isotopes = np.vstack([isotopes, [mz * (1 + 6e-6), 3 * height, apex_seconds + 2 * _SIGMA_SECONDS]])
    scans = "".join(_scan(number, isotopes, profile) for number in range(1, _SCANS + 1))
    spectra.write_text(f'<mzML><run id="case"><spectrumList count="{_SCANS}">{scans}</spectrumList></run></mzML>')
    search.write_text(
        '<msms_pipeline_analysis><msms_run_summary base_name="case" raw_data=".mzML"><search_summary>'
        f'<aminoacid_modification aminoacid="K" massdiff="{_HEAVY_LYSINE.mass_da:.6f}" mass="136.109162" variable="Y"/>'
        f"</search_summary>{''.join(map(_query, PEPTIDES))}</msms_run_summary></msms_pipeline_analysis>"
    )
    return search, spectra


def _query(peptide: Peptide) -> str:
    sequence, mass_da = peptide.sequence, f"{peptide.light.mass_da:.6f}"
    return (
        f'<spectrum_query spectrum="{sequence}" assumed_charge="2" retention_time_sec="{peptide.apex_seconds}" '
        f'precursor_neutral_mass="{mass_da}"><search_result><search_hit hit_rank="1" peptide="{sequence}" '
        f'protein="P{peptide.heavy_to_light}" calc_neutral_pep_mass="{mass_da}"/></search_result></spectrum_query>'
    )


def _scan(number: int, isotopes: np.ndarray, profile: bool) -> str:
    """One is taken each second. A peak of noise at each end shows the range and the floor."""
    mz, height, apex_seconds = isotopes[np.argsort(isotopes[:, 0])].T
    intensity = height * np.exp(-0.5 * ((number - apex_seconds) / _SIGMA_SECONDS) ** 2)
    mz, intensity = np.r_[300, mz[intensity > _FLOOR], 1500], np.r_[_FLOOR, intensity[intensity > _FLOOR], _FLOOR]
    if profile:
        steps = np.rint(mz / _STEP_MZ)[:, None] + _SAMPLES
        heights = intensity[:, None] * np.exp(-0.5 * ((steps - mz[:, None] / _STEP_MZ) / _SIGMA_STEPS) ** 2)
        steps, place = np.unique(steps.ravel(), return_inverse=True)
        mz, intensity = steps * _STEP_MZ, np.bincount(place, heights.ravel())
    return (
        f'<spectrum id="scan={number}" defaultArrayLength="{len(mz)}">{_term("1000511", 1)}'
        f"{_term('1000128' if profile else '1000127')}<scanList><scan>{_term('1000016', number)}</scan></scanList>"
        f"<binaryDataArrayList>{_array('1000514', mz)}{_array('1000515', intensity)}</binaryDataArrayList></spectrum>"
    )


def _array(accession: str, values: np.ndarray) -> str:
    text = pybase64.b64encode_as_string(zlib.compress(values.astype("<f8").tobytes(), 1))
    terms = "".join(map(_term, (accession, "1000523", "1000574")))
    return f"<binaryDataArray>{terms}<binary>{text}</binary></binaryDataArray>"


def _term(accession: str, value: object = "") -> str:
    return f'<cvParam accession="MS:{accession}" value="{value}"/>'
