"""The proteins that were inferred from the peptides, by a protXML or by our own grouping."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks, is_decoy

# What counts toward a protein's ratio. These are XPRESS's thresholds, and the protXML's summary reports them.
MIN_PROTEIN_PROBABILITY = 0.2
MIN_PEPTIDE_PROBABILITY = 0.8
MIN_PEPTIDE_WEIGHT = 0.5  # exclusive

# As the usual contaminant libraries mark them: before the name or the accession. CONT_DROME is a protein's own name.
_CONTAMINANT = re.compile(r"(?i)(?:^|\|(?=.*\|))(?:CON__|(?:cont|contam|contaminant)_|cRAP(?![a-z]))|^(?-i:CON_)")


def is_contaminant(name: str) -> bool:
    return bool(_CONTAMINANT.search(name))


class InferredPeptide(NamedTuple):
    """A sequence recurs for each charge and modified form."""

    sequence: str
    weight: float  # this protein's share of it
    probability: float  # adjusted for its siblings


class InferredProtein(NamedTuple):
    name: str
    indistinguishable: tuple[str, ...]
    description: str
    group: int  # position among the groups, from 1
    probability: float
    decoy: bool
    peptides: tuple[InferredPeptide, ...]

    @property
    def contaminant(self) -> bool:
        """By name. A database that holds a protein twice, once as a contaminant, cannot tell which was seen."""
        return any(map(is_contaminant, (self.name, *self.indistinguishable)))

    def counted_sequences(self) -> dict[str, float]:
        """The distinct sequences that pass the thresholds, in file order, each with its highest weight."""
        weights: dict[str, float] = {}
        if self.probability >= MIN_PROTEIN_PROBABILITY:
            for sequence, weight, probability in self.peptides:
                if weight > MIN_PEPTIDE_WEIGHT and probability >= MIN_PEPTIDE_PROBABILITY:
                    weights[sequence] = max(weight, weights.get(sequence, 0.0))
        return weights


@dataclass(frozen=True)
class Inference:
    path: Path
    source_files: tuple[str, ...]  # the pepXML files as recorded, or else `annotated_copy`
    proteins: list[InferredProtein]  # in file order
    annotated_copy: str = ""  # the pepXML that `tppquant run` wrote beside this file
    notes: tuple[str, ...] = ()
    catalogue: Catalogue = field(default_factory=Catalogue, repr=False)

    def with_decoys(self, marks: DecoyMarks) -> Self:
        """A protXML does not repeat the marks that its search declared."""
        if marks == NO_MARKS:
            return self
        proteins = [
            each._replace(decoy=all(is_decoy(name, marks) for name in (each.name, *each.indistinguishable)))
            for each in self.proteins
        ]
        return replace(self, proteins=proteins)
