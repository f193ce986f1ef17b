"""One pepXML search as other programs would have written it. Nothing here uses tppquant."""

import subprocess
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from lxml import etree
from pyteomics import mass

from .chemistry import PROTON

_TERMINI_DA = {"mod_nterm_mass": 1.007825, "mod_cterm_mass": 17.002740}
_NAMED_DA = {"Oxidation (M)": 15.994915, "Phospho (STY)": 79.966331, "Acetyl (Protein N-term)": 42.010565}


class Psm(NamedTuple):
    run: str
    scan: int
    seconds: float
    charge: int
    sequence: str
    shifts_da: dict[int, float]  # by position; the N-terminus is 0
    calculated_da: float
    precursor_da: float
    proteins: list[str]
    next_residue: str
    probability: float

    @property
    def proforma(self) -> str:
        tags = [f"[{self.shifts_da[at]:+.6f}]" if at in self.shifts_da else "" for at in range(len(self.sequence) + 2)]
        residues = "".join(map(str.__add__, self.sequence, tags[1:-1]))
        return tags[0] + "-" * bool(tags[0]) + residues + "-" * bool(tags[-1]) + tags[-1]


def read_psms(pepxml: Path) -> Iterator[Psm]:
    for _, query in etree.iterparse(pepxml, tag="{*}spectrum_query"):
        if (hit := query.find(".//{*}search_hit")) is not None:
            result = hit.find(".//{*}peptideprophet_result")
            yield Psm(
                query.getparent().get("base_name"),
                int(query.get("start_scan")),
                float(query.get("retention_time_sec")),
                int(query.get("assumed_charge")),
                hit.get("peptide"),
                _shifts_da(hit),
                float(hit.get("calc_neutral_pep_mass")),
                float(query.get("precursor_neutral_mass")),
                [each.get("protein") for each in (hit, *hit.iterfind("{*}alternative_protein"))],
                hit.get("peptide_next_aa"),
                1.0 if result is None else float(result.get("probability")),
            )
        query.clear()


def _shifts_da(hit: etree._Element) -> dict[int, float]:
    sequence, shifts_da = hit.get("peptide"), {}
    for site in hit.iterfind(".//{*}mod_aminoacid_mass"):
        position = int(site.get("position"))
        shifts_da[position] = float(site.get("mass")) - mass.std_aa_mass[sequence[position - 1]]
    for info in hit.iterfind("{*}modification_info"):
        for position, (name, bare_da) in zip((0, len(sequence) + 1), _TERMINI_DA.items(), strict=True):
            shifts_da |= {position: float(info.get(name)) - bare_da} if info.get(name) else {}
    return {position: round(shift_da, 5) for position, shift_da in sorted(shifts_da.items())}


def sage_row(psm: Psm) -> dict[str, object]:
    unused = "delta_next delta_best aligned_rt predicted_rt delta_rt_model ion_mobility predicted_mobility "
    unused += "delta_mobility matched_peaks longest_b longest_y longest_y_pct matched_intensity_pct scored_candidates "
    unused += "poisson peptide_len missed_cleavages semi_enzymatic isotope_error precursor_ppm fragment_ppm"
    return {
        "psm_id": psm.scan, "peptide": psm.proforma, "proteins": ";".join(psm.proteins), "filename": f"{psm.run}.mzML",
        "scannr": f"controllerType=0 controllerNumber=1 scan={psm.scan}", "rank": 1, "label": 1,
        "expmass": f"{psm.precursor_da:.4f}", "calcmass": f"{psm.calculated_da:.4f}", "charge": psm.charge,
        "hyperscore": 44.9475276573854, "rt": f"{psm.seconds / 60:.6f}", **dict.fromkeys(unused.split(), 0.5305706),
        "sage_discriminant_score": 1.29, "posterior_error": -9.6, "spectrum_q": 0.2 if psm.probability < 0.5 else 2e-4,
        "peptide_q": 0.0003, "protein_q": 0.0007, "ms2_intensity": 26230.0,
    }  # fmt: skip


def fragpipe_row(psm: Psm) -> dict[str, object]:
    sites = ["N-term", *(f"{at}{residue}" for at, residue in enumerate(psm.sequence, 1)), "C-term"]
    unused = "Calibrated Observed M/Z,Observed M/Z,Calculated M/Z,Delta Mass,Hyperscore,Nextscore,Protein Start,"
    unused += "Protein End,Intensity,Purity,Peptide Length,Number of Enzymatic Termini,Number of Missed Cleavages"
    return {
        "Spectrum": f"{psm.run}.{psm.scan:05}.{psm.scan:05}.{psm.charge}",
        "Spectrum File": rf"D:\search\interact-{psm.run}.pep.xml", "Peptide": psm.sequence, "Next AA": psm.next_residue,
        "Charge": psm.charge, "Retention": f"{psm.seconds:.4f}", "Observed Mass": f"{psm.precursor_da:.4f}",
        "Calculated Peptide Mass": f"{psm.calculated_da:.4f}", **dict.fromkeys(unused.split(","), "19.3701"),
        "Expectation": "0.00001000000000", "Probability": f"{psm.probability:.4f}",
        "Assigned Modifications": ", ".join(sorted(f"{sites[at]}({da:.4f})" for at, da in psm.shifts_da.items())),
        "Observed Modifications": "", "Is Unique": "true", "Protein": psm.proteins[0],
        "Protein Description": "A simulated protein of the yardstick", "Mapped Proteins": ", ".join(psm.proteins[1:]),
    }  # fmt: skip


def maxquant_row(psm: Psm) -> dict[str, object]:
    """Only the usual variable modifications are written. A peptide is heavy if it has an isotope's mass defect."""
    named = {
        at: name for at, da in psm.shifts_da.items() for name, own_da in _NAMED_DA.items() if abs(da - own_da) < 1e-3
    }
    text = "".join(site + (f"({named[at]})" if at in named else "") for at, site in enumerate(f"_{psm.sequence}_"))
    heavy = any(at not in named and round(da, 2) not in (57.02, 28.03) for at, da in psm.shifts_da.items())
    mz, picked_mz = (da / psm.charge + PROTON for da in (psm.calculated_da, psm.precursor_da))
    fragments = ";".join(["0.000330213967373538"] * 12)  # most of a real file is its four lists of these
    return {
        "Raw file": psm.run, "Scan number": psm.scan, "Sequence": psm.sequence,
        "Modifications": ",".join(sorted(set(named.values()))) or "Unmodified", "Modified sequence": text,
        "Proteins": ";".join(psm.proteins), "Charge": psm.charge, "Mass analyzer": "FTMS", "Type": "MULTI-MSMS",
        "m/z": f"{mz:.5f}", "Mass": f"{psm.calculated_da:.4f}", "Mass error [ppm]": 0.41,
        "Simple mass error [ppm]": f"{(picked_mz / mz - 1) * 1e6:.4f}", "Retention time": f"{psm.seconds / 60:.3f}",
        "PEP": f"{1 - psm.probability:.4g}", "Score": 83.499, "Labeling state": int(heavy),
        **{f"Other {number}": 0.3426617 for number in range(35)},
        **dict.fromkeys(("Intensities", "Mass deviations [Da]", "Mass deviations [ppm]", "Masses"), fragments),
        "Reverse": "", "id": psm.scan, "Evidence ID": psm.scan,
    }  # fmt: skip


def plain_row(psm: Psm) -> dict[str, object]:
    return {
        "peptide": psm.proforma, "charge": psm.charge, "file": f"{psm.run}.mzML", "scan": psm.scan,
        "protein": ";".join(psm.proteins), "probability": psm.probability,
    }  # fmt: skip


TABLES: dict[str, Callable[[Psm], dict[str, object]]] = {
    "results.sage.tsv": sage_row,
    "psm.tsv": fragpipe_row,
    "msms.txt": maxquant_row,
    "plain.tsv": plain_row,
}


def write_rows(path: Path, rows: Iterable[dict[str, object]]) -> Path:
    with path.open("w", encoding="utf-8") as file:
        for number, row in enumerate(rows):
            file.write("\t".join(row) + "\n" if not number else "")
            file.write("\t".join(map(str, row.values())) + "\n")
    return path


def write_mzidentml(source: Path, folder: Path) -> Path:
    """By ProteoWizard's idconvert, from a pepXML or a protXML, into a folder of its own."""
    subprocess.run(
        ["idconvert", source.name, "-o", folder.absolute()], cwd=source.parent, check=True, capture_output=True
    )
    return next(folder.glob("*.mzid"))
