"""Unimod's records of the modifications and labels that are known here. One mass can be several, by its site."""

from functools import cache
from typing import NamedTuple

from tppquant.chemistry.compositions import Composition, formula
from tppquant.chemistry.modifications import COMMON, StatedMass

# The accession and the sites of each of `COMMON`.
_OF_COMMON = {
    "Acetyl": (1, "CHKRSTYn"), "Amidated": (2, "c"), "Biotin": (3, "Kn"), "Carbamidomethyl": (4, "CDEHKMSTYn"),
    "Carbamyl": (5, "CKMRSTYn"), "Carboxymethyl": (6, "CKWn"), "Deamidated": (7, "FNQR"), "Phospho": (21, "CDEHKRSTY"),
    "Dehydrated": (23, "CDNQSTY"), "Propionamide": (24, "CKn"), "Pyridylethyl": (31, "C"),
    "Methyl": (34, "CDEHIKLNQRSTcn"), "Oxidation": (35, "CDEFGHIKLMNPQRSTVWY"), "Dimethyl": (36, "KNPRn"),
    "Trimethyl": (37, "AKR"), "Methylthio": (39, "CDKNn"), "Sulfo": (40, "CSTY"), "Hex": (41, "CKNRSTWYn"),
    "HexNAc": (43, "CNST"), "Myristoyl": (45, "CGK"), "Palmitoyl": (47, "CKSTn"), "Guanidinyl": (52, "Kn"),
    "Glutathione": (55, "C"), "Propionyl": (58, "KSTn"), "Succinyl": (64, "Kn"), "Nethylmaleimide": (108, "C"),
    "GG": (121, "CKSTn"), "Formyl": (122, "KSTn"), "iTRAQ4plex": (214, "CHKSTYn"), "Cysteinyl": (312, "C"),
    "Trioxidation": (345, "CFWY"), "Nitro": (354, "FWY"), "Dehydro": (374, "C"), "Ammonia-loss": (385, "CNST"),
    "Dioxidation": (425, "CEFIKLMPRVWY"), "Dethiomethyl": (526, "M"), "LRGG": (535, "K"),
    "iTRAQ8plex": (730, "CHKSTYn"), "TMT6plex": (737, "HKSTn"), "TMT": (739, "HKSTn"), "Malonyl": (747, "CKS"),
    "Crotonyl": (1363, "K"), "TMTpro": (2016, "HKSTn"),
}  # fmt: skip
_RINGS = (  # which only a peptide's first residue can close
    ("Gln->pyro-Glu", 28, "H-3 N-1", "Q"),
    ("Glu->pyro-Glu", 27, "H-2 O-1", "E"),
    ("Pyro-carbamidomethyl", 26, "C2 O", "C"),
)
_LABELS = (
    ("Label:13C(6)15N(2)", 259, "C-6 13C6 N-2 15N2", "K"),
    ("Label:13C(6)15N(4)", 267, "C-6 13C6 N-4 15N4", "R"),
    ("Label:13C(6)", 188, "C-6 13C6", "IKLR"),
    ("Label:2H(4)", 481, "H-4 2H4", "AFKY"),
    ("Label:2H(3)", 262, "H-3 2H3", "LM"),
    ("Label:13C(5)", 772, "C-5 13C5", "P"),
    ("Label:13C(5)15N(1)", 268, "C-5 13C5 N-1 15N", "EMPV"),
    ("Label:18O(2)", 193, "O-2 18O2", "c"),
    ("Label:18O(1)", 258, "O-1 18O", "STYc"),
    ("Label:15N(1)", 994, "N-1 15N", "ACDEFGILMPSTVY"),
    ("Label:15N(2)", 995, "N-2 15N2", "KNQW"),
    ("Label:15N(3)", 996, "N-3 15N3", "H"),
    ("Label:15N(4)", 897, "N-4 15N4", "R"),
    ("Dimethyl:2H(4)", 199, "2H4 C2", "KRn"),
    ("Dimethyl:2H(4)13C(2)", 510, "2H4 13C2", "KRn"),
    ("Dimethyl:2H(6)13C(2)", 330, "H-2 2H6 13C2", "KRn"),
    ("Dimethyl:2H(6)", 1291, "H-2 2H6 C2", "KRn"),
    ("mTRAQ", 888, "H12 C7 N2 O", "HKSTYn"),
    ("mTRAQ:13C(3)15N(1)", 889, "H12 C4 13C3 N 15N O", "HKSTYn"),
    ("mTRAQ:13C(6)15N(2)", 1302, "H12 C 13C6 15N2 O", "HKSTYn"),
    ("ICAT-C", 105, "H17 C10 N3 O3", "C"),
    ("ICAT-C:13C(9)", 106, "H17 C 13C9 N3 O3", "C"),
    ("ICAT-D", 13, "H34 C20 N4 O5 S", "C"),
    ("ICAT-D:2H(8)", 12, "H26 2H8 C20 N4 O5 S", "C"),
    ("ICPL", 365, "H3 C6 N O", "Kn"),
    ("ICPL:2H(4)", 687, "H-1 2H4 C6 N O", "Kn"),
    ("ICPL:13C(6)", 364, "H3 13C6 N O", "Kn"),
    ("ICPL:13C(6)2H(4)", 866, "H-1 2H4 13C6 N O", "Kn"),
    ("Propionamide:2H(3)", 97, "H2 2H3 C3 N O", "C"),
    ("Acetyl:2H(3)", 56, "H-1 2H3 C2 O", "HKSTYn"),
    ("Acetyl:13C(2)", 1372, "H2 13C2 O", "Kn"),
    ("Propionyl:13C(3)", 59, "H4 13C3 O", "Kn"),
    ("NEM:2H(5)", 776, "H2 2H5 C6 N O2", "C"),
    ("Succinyl:2H(4)", 65, "2H4 C4 O3", "Kn"),
    ("Succinyl:13C(4)", 66, "H4 13C4 O3", "Kn"),
)


class Record(NamedTuple):
    name: str
    accession: int
    composition: Composition
    sites: str
    first_residue: bool = False


@cache
def records() -> dict[str, Record]:
    """By name; the commoner first, where a rounded mass fits two."""
    common = (Record(name, _OF_COMMON[name][0], atoms, _OF_COMMON[name][1]) for name, atoms, _ in COMMON)
    others = (
        Record(name, accession, formula(text), sites, first_residue=table is _RINGS)
        for table in (_RINGS, _LABELS)
        for name, accession, text, sites in table
    )
    return {record.name: record for record in (*common, *others)}


def find_record(site: str, mass: StatedMass, first_residue: bool = True) -> Record | None:
    allowed = (each for each in records().values() if site in each.sites and (first_residue or not each.first_residue))
    return next((record for record in allowed if mass.fits(record.composition)), None)
