"""Reading the proteins of a protXML, and the pepXML files that they were inferred from."""

import re
from pathlib import Path

from tppquant.formats.xml.stream import Dialect, XmlFile
from tppquant.formats.xml.tags import Block
from tppquant.identifications.decoys import is_decoy
from tppquant.identifications.proteins import Inference, InferredPeptide, InferredProtein

PROTXML = Dialect("protXML", "protein_summary", "protein")

SEPARATORS = {"source_files_alt": "+", "source_files": " "}  # the header lists its files twice; the first is believed
# A separator counts only after a file's ending, since a name may hold spaces and plus signs.
_ENDING = r"(?:(?<=xml)|(?<=\.gz))"
_OF_PEPTIDE = "peptide_sequence weight nsp_adjusted_probability initial_probability"


def read_proteins(path: Path, threads: int = 1) -> Inference:
    """Read a protXML in any encoding, gzipped or not. One without proteins is valid."""
    sources: tuple[str, ...] = ()
    proteins = []
    group, copy = 0, ""
    for block in XmlFile(path, PROTXML).checked_blocks(threads):
        for tag in block.find("protein_summary_header|tppquant_summary|protein_group|protein"):
            if tag[1] == "protein":
                proteins.append(_protein(block, tag, group))
            elif tag[1] == "protein_group":
                group += 1
            elif tag[1] == "tppquant_summary":
                copy = block.attributes(tag).get("pepxml", "")
            else:
                lists = (source_files(block.attributes(tag).get(name, ""), name) for name in SEPARATORS)
                sources = tuple(dict.fromkeys(next(filter(None, lists), [])))
    return Inference(path, (copy,) if copy else sources, proteins, copy)


def source_files(joined: str, attribute: str) -> list[str]:
    """The names in one of the header's two lists."""
    separator = r"\s+" if attribute == "source_files" else re.escape(SEPARATORS[attribute])
    return [name for name in re.split(_ENDING + separator, joined.strip(), flags=re.IGNORECASE) if name]


def _protein(block: Block, tag: re.Match[str], group: int) -> InferredProtein:
    name, probability_text = block.values(tag, "protein_name probability")
    others: list[str] = []
    description = ""
    peptides = []
    try:
        for child in block.inside(tag, "peptide|annotation|indistinguishable_protein"):
            if child[1] == "peptide":
                sequence, weight, adjusted, initial = block.values(child, _OF_PEPTIDE)
                peptides.append(InferredPeptide(sequence, float(weight or 1), float(adjusted or initial or 1)))
            elif child[1] == "indistinguishable_protein":
                others.append(block.attributes(child).get("protein_name", ""))
            elif not others:
                description = block.attributes(child).get("protein_description", "")
        probability = float(probability_text)
    except ValueError as error:
        raise block.impossible_number(tag, f"protein {name!r}", error) from error
    decoy = all(map(is_decoy, [name, *others]))
    return InferredProtein(name, tuple(others), description, group, probability, decoy, tuple(peptides))
