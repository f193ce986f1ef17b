"""Why a peptide or a measurement does not count for its protein or site; and what that says of an empty one."""

from enum import IntEnum

import numpy as np

from tppquant.status import Status


class Reason(IntEnum):
    """Set where the decision is made. Of several, the first that was found is kept."""

    COUNTS = 0
    UNSURE_PROTEIN = 1
    SHARED = 2
    UNSURE_PEPTIDE = 3
    OTHER_SPELLING = 4
    MODIFIED = 5
    NO_STANDARD = 6
    STRAY_PARTNER = 7
    MODIFIED_STANDARD = 8
    STANDARD_NOT_FOUND = 9
    REJECTED = 10
    # For what speaks of a site.
    UNSURE_SITE = 11
    ISOMERS_PEAK = 12
    NO_VALUE = 13
    OUTLIER = 14
    # Only in a study.
    RETENTION_TIME = 15
    ENRICHED_RUN = 16
    WHOLE_PROTEOME_RUN = 17
    NO_RATIO = 18
    UNLINKED = 19
    NO_PROTEIN = 20
    UNKNOWN_AMOUNT = 21
    NO_USABLE_MEASUREMENT = 22
    NO_SITE = 23

    @property
    def flag(self) -> str:
        """A few words for a table."""
        return _TEXTS[self][0]

    @property
    def sentence(self) -> str:
        return _TEXTS[self][1]


_TEXTS = {
    Reason.COUNTS: ("counts", "Nothing keeps it from counting."),
    Reason.UNSURE_PROTEIN: ("unsure protein", "The protein's probability is too low for any peptide to count."),
    Reason.SHARED: ("shared", "It is shared with other proteins, and at most half of it is assigned to this one."),
    Reason.UNSURE_PEPTIDE: ("unsure", "Its probability in the protXML is too low for it to count."),
    Reason.OTHER_SPELLING: ("I/L twin", "It differs only by I and L from another peptide, which counts for both."),
    Reason.MODIFIED: ("modified", "Its modification may change apart from the protein, so the other peptides count."),
    Reason.NO_STANDARD: ("no standard", "It has no spiked standard, and the protein rests on its standards alone."),
    Reason.STRAY_PARTNER: ("stray partner", "It has no spiked standard, so its partner is probably another ion."),
    Reason.MODIFIED_STANDARD: ("modified", "It is a modified standard, which measures only that form of the protein."),
    Reason.STANDARD_NOT_FOUND: ("standard not found", "Its spiked standard could not be measured."),
    Reason.REJECTED: ("rejected", "It was rejected on inspection."),
    Reason.UNSURE_SITE: ("unsure site", "Its localisation probability is too low for it to count for this site."),
    Reason.ISOMERS_PEAK: ("isomer's peak", "An isomer has as good a claim to its chromatographic peak."),
    Reason.NO_VALUE: ("not measured", "It gave neither a value nor a bound."),
    Reason.OUTLIER: ("outlier", "Its peak disagrees with the site's other peaks, and hardly counts."),
    Reason.RETENTION_TIME: ("retention time", "It elutes far from where the other runs have this ion."),
    Reason.ENRICHED_RUN: ("enriched run", "Proteins come from the whole-proteome runs, and not from the enriched."),
    Reason.WHOLE_PROTEOME_RUN: ("proteome run", "Sites come from the enriched runs, and not from the whole proteome."),
    Reason.NO_RATIO: ("no ratio", "A partner could not be measured, so it gives neither a ratio nor a bound."),
    Reason.UNLINKED: ("not linked", "This sample shares no ion of it with the others, so it cannot be compared."),
    Reason.NO_PROTEIN: ("no protein", "The peptide is in none of the protein groups that the searches report."),
    Reason.UNKNOWN_AMOUNT: ("unknown amount", "Its standard's amount is not known beside the protein's other ones."),
    Reason.NO_USABLE_MEASUREMENT: ("not usable", "None of its measurements could be used."),
    Reason.NO_SITE: ("no site", "The peptide has no site."),
}
# What a protein is left with if no peptide counts. Of several reasons, the later ones here came nearer to a value.
_STATUS_OF_EMPTIED = {
    Reason.UNSURE_PROTEIN: Status.UNSURE_PROTEIN,
    Reason.SHARED: Status.SHARED_PEPTIDES,
    Reason.STRAY_PARTNER: Status.NO_STANDARD,
    Reason.MODIFIED_STANDARD: Status.NO_STANDARD,
    Reason.STANDARD_NOT_FOUND: Status.NO_STANDARD,
    Reason.REJECTED: Status.REJECTED,
}


def with_causes(status: np.ndarray, group: np.ndarray, reason: np.ndarray, valued: np.ndarray) -> np.ndarray:
    """The statuses of proteins or sites, from a roll-up that saw only the members that count.

    The other arrays have a row for every member. One that is `valued` has a ratio or a bound. If such a one was
    rejected, that is why its group has none, whatever else kept the remaining members from having one.
    """

    def has(members: np.ndarray) -> np.ndarray:
        return np.bincount(group[members], minlength=len(status)) > 0

    found, without_members = status.copy(), status == Status.NO_USABLE_PEPTIDE
    for cause, emptied in _STATUS_OF_EMPTIED.items():
        found[without_members & has(reason == cause)] = emptied
    unmeasured = (status > Status.LOWER_BOUND) & (status != Status.CONFLICTING_EVIDENCE)
    found[unmeasured & has((reason == Reason.REJECTED) & valued)] = Status.REJECTED
    return found
