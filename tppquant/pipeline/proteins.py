"""From the ratios in annotated pepXML files to those of the proteins in a protXML. No spectrum is read."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, check_writable
from tppquant.formats.find import find_source
from tppquant.formats.tpp.annotate_protxml import write_protein_ratios
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.formats.tpp.protxml import read_proteins
from tppquant.identifications.proteins import Inference
from tppquant.results.proteins import roll_tables
from tppquant.results.types import ProteinResult
from tppquant.rollup.grouping import link_peptides
from tppquant.workflow.interrupts import named_interrupt


def annotate_proteins(
    protxml: str | PathLike[str], *, pepxml_dirs: Sequence[str | PathLike[str]] = (), intensities: bool = False
) -> ProteinResult:
    """Roll the ratios of PSMs up to proteins and write them into the protXML, in place of any earlier ones.

    Parameters
    ----------
    protxml
        The pepXML files that it names must have been through `annotate_peptides`, or through XPRESS.
    pepxml_dirs
        Folders to look for them in, after the recorded path and the protXML's own folder.
    intensities
        Take ratios of apex heights instead of areas, as XPRESS's ``-i`` does.

    Returns
    -------
    ProteinResult
        The table of proteins. Its ratio is that of the pair of channels that the pepXML carries.

    Raises
    ------
    TppquantError
        For a file that is missing, damaged or cannot be written, or a pepXML without ratios.
    """
    source = Stamp.of(Path(protxml))
    with named_interrupt(source):
        return _annotate(source, list(map(Path, pepxml_dirs)), intensities)


def _annotate(source: Stamp, folders: list[Path], intensities: bool) -> ProteinResult:
    check_writable(source.path)
    inference = read_proteins(source.path)
    if not inference.source_files:
        raise TppquantError(f"{source.path}: names no pepXML in its protein_summary_header")
    found = (find_source(name, source.path, folders) for name in inference.source_files)
    pepxmls = list({path.resolve(): path for path in found}.values())
    stored = read_annotated_psms(pepxmls, intensities)
    if stored.unannotated:
        raise TppquantError(f"{stored.unannotated[0]}: holds no ratios yet. Run `tppquant peptides` on it first.")

    proteins = roll_tables(stored.psms, ("light", "heavy"), inference.proteins).proteins
    notes = []
    if not stored.labelled:
        notes.append(
            f"{pepxmls[0].name} was measured label-free, which gives no protein ratios; see `tppquant compare`."
        )
    elif not np.any(proteins["peptides"]):
        notes.append(f"{source.path.name}: none of its {len(inference.proteins)} proteins has a measured peptide.")
    write_protein_ratios(source, source.path, inference, proteins if stored.labelled else None, intensities=intensities)
    return ProteinResult(protxml=source.path, pepxmls=pepxmls, pair=stored.pair, proteins=proteins, notes=notes)


def check_same_search(inference: Inference, pepxml: Path, sequences: list[str]) -> list[str]:
    """Refuse a protXML of another search, and return notes on one that only partly belongs to this one."""
    listing = [protein for protein in inference.proteins if protein.peptides]
    linked = len(np.unique(link_peptides(listing, sequences).protein))
    if listing and not linked:
        raise TppquantError(f"{inference.path}: none of its peptides is in {pepxml}, so it belongs to another search")
    if len(inference.source_files) > 1:
        return [
            f"{inference.path.name} was made from {len(inference.source_files)} pepXML files, and only {pepxml.name} "
            "was measured. To use all, run `tppquant peptides` on each and then `tppquant proteins`."
        ]
    if linked < len(listing) / 2:
        return [f"{inference.path.name}: only {linked} of its {len(listing)} proteins have a peptide in {pepxml.name}."]
    return []
