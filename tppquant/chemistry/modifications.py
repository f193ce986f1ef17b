"""Modifications and Unimod's records of them, and how a mass that a search engine wrote is matched to a formula."""

from functools import cache
from typing import NamedTuple

from tppquant.chemistry.compositions import Composition, averagine, formula

# Two masses written with at least three decimals are the same within this.
PRECISE_DA = 0.0015
# Tables of average masses differ from one engine to the next.
_AVERAGE_TOLERANCE_DA = 0.02


class StatedMass(NamedTuple):
    """A mass as someone wrote it down."""

    da: float
    tolerance_da: float
    average: bool = False  # it may be on either scale: engines set to average masses mix the two

    def error_da(self, composition: Composition) -> float:
        error_da = abs(self.da - composition.mass_da)
        return min(error_da, abs(self.da - composition.average_da)) if self.average else error_da

    def fits(self, composition: Composition) -> bool:
        return self.error_da(composition) <= self.tolerance_da

    @property
    def rounded(self) -> bool:
        return self.tolerance_da > PRECISE_DA

    @property
    def has_fourth_decimal(self) -> bool:
        return abs(self.da - round(self.da, 3)) >= 2e-5


def stated_mass(da: float, average: bool = False) -> StatedMass:
    """A mass with the tolerance its decimals imply, whether it was rounded or cut short."""
    by_decimals = ((0, 0.3), (1, 0.1), (2, 0.01))
    tolerance_da = next((width for places, width in by_decimals if abs(da - round(da, places)) < 2e-5), PRECISE_DA)
    if abs(da) < 0.5:  # "0" is no rounded modification
        tolerance_da = min(tolerance_da, 0.01)
    return StatedMass(da, max(tolerance_da, _AVERAGE_TOLERANCE_DA) if average else tolerance_da, average)


class Modification(NamedTuple):
    name: str  # Unimod's, or the signed mass
    composition: Composition
    sites: str = ""  # where it is usual
    accession: int = 0  # Unimod's
    unimod_sites: str = ""  # where Unimod allows it
    first_residue: bool = False  # a ring, which only a peptide's first residue can close


def unknown_modification(mass_da: float) -> Modification:
    return Modification(f"{mass_da:+.4f}", averagine(mass_da))


# The more common comes first where a rounded mass fits two.
COMMON = tuple(
    Modification(name, formula(text), sites, accession, unimod_sites)
    for name, text, sites, accession, unimod_sites in (
        ("Carbamidomethyl", "C2 H3 N O", "CKHDEMn", 4, "CDEHKMSTYn"),
        ("Oxidation", "O", "MWHCPKFY", 35, "CDEFGHIKLMNPQRSTVWY"),
        ("Acetyl", "C2 H2 O", "nKSTC", 1, "CHKRSTYn"),
        ("Phospho", "H O3 P", "STYH", 21, "CDEHKRSTY"),
        ("Deamidated", "H-1 N-1 O", "NQR", 7, "FNQR"),
        ("Ammonia-loss", "H-3 N-1", "QCNn", 385, "CNST"),
        ("Dehydrated", "H-2 O-1", "ESTDn", 23, "CDNQSTY"),
        ("GG", "C4 H6 N2 O2", "KSTCn", 121, "CKSTn"),
        ("Methyl", "C H2", "KRHDECnc", 34, "CDEHIKLNQRSTcn"),
        ("Dimethyl", "C2 H4", "KRn", 36, "KNPRn"),
        ("Trimethyl", "C3 H6", "K", 37, "AKR"),
        ("Carbamyl", "C H N O", "KRCn", 5, "CKMRSTYn"),
        ("Formyl", "C O", "KSTn", 122, "KSTn"),
        ("Carboxymethyl", "C2 H2 O2", "CK", 6, "CKWn"),
        ("Methylthio", "C H2 S", "C", 39, "CDKNn"),
        ("Propionamide", "C3 H5 N O", "C", 24, "CKn"),
        ("Nethylmaleimide", "C6 H7 N O2", "C", 108, "C"),
        ("Pyridylethyl", "C7 H7 N", "C", 31, "C"),
        ("Cysteinyl", "C3 H5 N O2 S", "C", 312, "C"),
        ("Glutathione", "C10 H15 N3 O6 S", "C", 55, "C"),
        ("Dehydro", "H-1", "C", 374, "C"),
        ("Dioxidation", "O2", "MWC", 425, "CEFIKLMPRVWY"),
        ("Trioxidation", "O3", "C", 345, "CFWY"),
        ("Dethiomethyl", "C-1 H-4 S-1", "M", 526, "M"),
        ("Amidated", "H N O-1", "c", 2, "c"),
        ("Guanidinyl", "C H2 N2", "K", 52, "Kn"),
        ("Propionyl", "C3 H4 O", "Kn", 58, "KSTn"),
        ("Crotonyl", "C4 H4 O", "K", 1363, "K"),
        ("Malonyl", "C3 H2 O3", "K", 747, "CKS"),
        ("Succinyl", "C4 H4 O3", "Kn", 64, "Kn"),
        ("Biotin", "C10 H14 N2 O2 S", "Kn", 3, "Kn"),
        ("LRGG", "C16 H29 N7 O4", "K", 535, "K"),
        ("Nitro", "H-1 N O2", "YW", 354, "FWY"),
        ("Sulfo", "O3 S", "Y", 40, "CSTY"),
        ("Hex", "C6 H10 O5", "KNSTWn", 41, "CKNRSTWYn"),
        ("HexNAc", "C8 H13 N O5", "NST", 43, "CNST"),
        ("Myristoyl", "C14 H26 O", "GKn", 45, "CGK"),
        ("Palmitoyl", "C16 H30 O", "CKST", 47, "CKSTn"),
        ("iTRAQ4plex", "C4 13C3 H12 N 15N O", "KYn", 214, "CHKSTYn"),
        ("iTRAQ8plex", "C7 13C7 H24 N3 15N O3", "KYn", 730, "CHKSTYn"),
        ("TMT", "C12 H20 N2 O2", "Kn", 739, "HKSTn"),
        ("TMT6plex", "C8 13C4 H20 N 15N O2", "KSTHn", 737, "HKSTn"),
        ("TMTpro", "C8 13C7 H25 N 15N2 O3", "KSTHn", 2016, "HKSTn"),
    )
)
# Unimod's other records that are known here. One mass can be several, by its site.
_RINGS = (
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


def plausible_modifications(site: str, mass: StatedMass) -> list[Modification]:
    """A precise mass speaks for itself on any site; a rounded one only where the modification is usual."""
    return [known for known in COMMON if site in known.sites or not mass.rounded]


def common_modification(site: str, mass: StatedMass) -> Modification | None:
    return next((known for known in plausible_modifications(site, mass) if mass.fits(known.composition)), None)


@cache
def records() -> dict[str, Modification]:
    """By name; the commoner first, where a rounded mass fits two."""
    others = (
        Modification(name, formula(text), sites, accession, sites, first_residue=table is _RINGS)
        for table in (_RINGS, _LABELS)
        for name, accession, text, sites in table
    )
    return {record.name: record for record in (*COMMON, *others)}


def find_record(site: str, mass: StatedMass, first_residue: bool = True) -> Modification | None:
    allowed = (each for each in records().values() if first_residue or not each.first_residue)
    return next((each for each in allowed if site in each.unimod_sites and mass.fits(each.composition)), None)
