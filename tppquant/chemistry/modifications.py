"""Modifications that are not labels, and how a mass that a search engine wrote is matched to a formula."""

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


def unknown_modification(mass_da: float) -> Modification:
    return Modification(f"{mass_da:+.4f}", averagine(mass_da))


# The more common comes first where a rounded mass fits two.
COMMON = tuple(
    Modification(name, formula(text), sites)
    for name, text, sites in (
        ("Carbamidomethyl", "C2 H3 N O", "CKHDEMn"),
        ("Oxidation", "O", "MWHCPKFY"),
        ("Acetyl", "C2 H2 O", "nKSTC"),
        ("Phospho", "H O3 P", "STYH"),
        ("Deamidated", "H-1 N-1 O", "NQR"),
        ("Ammonia-loss", "H-3 N-1", "QCNn"),
        ("Dehydrated", "H-2 O-1", "ESTDn"),
        ("GG", "C4 H6 N2 O2", "KSTCn"),
        ("Methyl", "C H2", "KRHDECnc"),
        ("Dimethyl", "C2 H4", "KRn"),
        ("Trimethyl", "C3 H6", "K"),
        ("Carbamyl", "C H N O", "KRCn"),
        ("Formyl", "C O", "KSTn"),
        ("Carboxymethyl", "C2 H2 O2", "CK"),
        ("Methylthio", "C H2 S", "C"),
        ("Propionamide", "C3 H5 N O", "C"),
        ("Nethylmaleimide", "C6 H7 N O2", "C"),
        ("Pyridylethyl", "C7 H7 N", "C"),
        ("Cysteinyl", "C3 H5 N O2 S", "C"),
        ("Glutathione", "C10 H15 N3 O6 S", "C"),
        ("Dehydro", "H-1", "C"),
        ("Dioxidation", "O2", "MWC"),
        ("Trioxidation", "O3", "C"),
        ("Dethiomethyl", "C-1 H-4 S-1", "M"),
        ("Amidated", "H N O-1", "c"),
        ("Guanidinyl", "C H2 N2", "K"),
        ("Propionyl", "C3 H4 O", "Kn"),
        ("Crotonyl", "C4 H4 O", "K"),
        ("Malonyl", "C3 H2 O3", "K"),
        ("Succinyl", "C4 H4 O3", "Kn"),
        ("Biotin", "C10 H14 N2 O2 S", "Kn"),
        ("LRGG", "C16 H29 N7 O4", "K"),
        ("Nitro", "H-1 N O2", "YW"),
        ("Sulfo", "O3 S", "Y"),
        ("Hex", "C6 H10 O5", "KNSTWn"),
        ("HexNAc", "C8 H13 N O5", "NST"),
        ("Myristoyl", "C14 H26 O", "GKn"),
        ("Palmitoyl", "C16 H30 O", "CKST"),
        ("iTRAQ4plex", "C4 13C3 H12 N 15N O", "KYn"),
        ("iTRAQ8plex", "C7 13C7 H24 N3 15N O3", "KYn"),
        ("TMT", "C12 H20 N2 O2", "Kn"),
        ("TMT6plex", "C8 13C4 H20 N 15N O2", "KSTHn"),
        ("TMTpro", "C8 13C7 H25 N 15N2 O3", "KSTHn"),
    )
)


def plausible_modifications(site: str, mass: StatedMass) -> list[Modification]:
    """A precise mass speaks for itself on any site; a rounded one only where the modification is usual."""
    return [known for known in COMMON if site in known.sites or not mass.rounded]


def common_modification(site: str, mass: StatedMass) -> Modification | None:
    return next((known for known in plausible_modifications(site, mass) if mass.fits(known.composition)), None)
