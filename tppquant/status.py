"""Why a PSM, peptide or protein has a ratio, or has none."""

from enum import IntEnum


class Status(IntEnum):
    """Arrays hold the number; tables and XML hold the `text`."""

    QUANTIFIED = 0
    LIGHT_ONLY = UPPER_BOUND = 1  # the second names are for any other pair of channels, and for rates
    HEAVY_ONLY = LOWER_BOUND = 2
    NO_SIGNAL = 3
    TOO_FEW_SCANS = 4
    INTERFERENCE = 5
    POOR_FIT = 6
    LOW_INCORPORATION = 7
    OUTSIDE_SCAN_RANGE = 8
    NO_LABEL_SITE = 9
    MIXED_LABELS = 10
    CONFLICTING_MODIFICATIONS = 11
    UNKNOWN_RESIDUE = 12
    PROTEIN_C_TERMINUS = 13
    LOW_PROBABILITY = 14
    SCAN_NOT_FOUND = 15
    PRECURSOR_MISMATCH = 16
    CONFLICTING_EVIDENCE = 17
    NO_USABLE_PEPTIDE = 18
    UNREADABLE_MODIFICATION = 19
    MIXED_SITES = 20
    UNSURE_SITE = 21
    # Why a protein or a site is empty although its peptides may have been measured.
    REJECTED = 22
    SHARED_PEPTIDES = 23
    UNSURE_PROTEIN = 24
    NO_STANDARD = 25
    MODIFIED_PEPTIDES = 26
    ENRICHED_RUNS_ONLY = 27
    PROTEOME_RUNS_ONLY = 28

    @property
    def text(self) -> str:
        return self.name.lower()

    @property
    def words(self) -> str:
        return self.text.replace("_", " ")

    @property
    def reason(self) -> str:
        """The status as a sentence for the user."""
        return _REASONS[self]


_REASONS = {
    Status.QUANTIFIED: "Both partners were measured.",
    Status.LIGHT_ONLY: "The heavy partner was not detected, so heavy/light has only an upper bound.",
    Status.HEAVY_ONLY: "The light sample's own partner was not detected, so heavy/light has only a lower bound.",
    Status.NO_SIGNAL: "The peptide was not found in the MS1 scans.",
    Status.TOO_FEW_SCANS: "The peptide was seen in too few MS1 scans.",
    Status.INTERFERENCE: "Other ions cover one partner, so its own signal cannot be told from theirs.",
    Status.POOR_FIT: "The isotope peaks match the peptide's composition too poorly for a ratio.",
    Status.LOW_INCORPORATION: "The peptide took up too little 18O.",
    Status.OUTSIDE_SCAN_RANGE: "A partner, or a part of the ion, lies outside the range that was recorded.",
    Status.NO_LABEL_SITE: "The peptide has no site that takes the label.",
    Status.MIXED_LABELS: "The identification has both light and heavy sites, so it is probably wrong.",
    Status.CONFLICTING_MODIFICATIONS: "A label site carries a mass that fits no single channel.",
    Status.UNKNOWN_RESIDUE: "The sequence has a residue of unknown composition.",
    Status.PROTEIN_C_TERMINUS: "A protein's C-terminal peptide takes no 18O.",
    Status.LOW_PROBABILITY: "The identification's q-value or probability fails --max-q or --min-probability.",
    Status.SCAN_NOT_FOUND: "The PSM's spectrum could not be placed in the run.",
    Status.PRECURSOR_MISMATCH: "The precursor's mass is not the peptide's, nor a whole isotope step from it.",
    Status.CONFLICTING_EVIDENCE: "Some peaks show only the light partner and others only the heavy one.",
    Status.NO_USABLE_PEPTIDE: "The protein has no confident peptide of its own in the search.",
    Status.UNREADABLE_MODIFICATION: "A modification could not be read, so the peptide's mass is not known.",
    Status.MIXED_SITES: "It has a light and a heavy site, as it can in a redox experiment. Such a form has no partner.",
    Status.UNSURE_SITE: "The spectra do not show which residue of the peptide is modified.",
    Status.REJECTED: "The measurements that it needs were rejected on inspection.",
    Status.SHARED_PEPTIDES: "It has no usable peptide of its own, only ones that it shares with other proteins.",
    Status.UNSURE_PROTEIN: "Its probability in the protXML is too low for any of its peptides to count.",
    Status.NO_STANDARD: "It has no spiked standard that can be used, and no other partner counts in a spiked sample.",
    Status.MODIFIED_PEPTIDES: "Only modified peptides of it were measured here, and those count for its sites.",
    Status.ENRICHED_RUNS_ONLY: "It was measured only in the enriched runs, which count for sites and not for proteins.",
    Status.PROTEOME_RUNS_ONLY: "It was measured only in whole-proteome runs, and sites come from the enriched ones.",
}
