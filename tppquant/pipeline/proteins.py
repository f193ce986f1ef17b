"""From the ratios in annotated pepXML files to those of the proteins in a protXML. No spectrum is read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp, check_writable, named_interrupt
from tppquant.formats.find import AnyPath, find_source, folders_of
from tppquant.formats.searches import refuse_other_than_pepxml
from tppquant.formats.tables.rejections import read_rejections
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.formats.tpp.protxml import read_proteins, write_protein_ratios
from tppquant.identifications.decoys import DecoyMarks
from tppquant.identifications.rejections import Rejections
from tppquant.parallel.memory import seldom_collecting
from tppquant.parallel.workers import available_cores
from tppquant.results.cautions import majority_cautions, warnings_among
from tppquant.results.columns import MAIN_PAIR
from tppquant.results.names import with_names
from tppquant.results.proteins import ProteinResult, spiked_outcome, summarise


def annotate_proteins(
    protxml: AnyPath,
    *,
    pepxml_dirs: Sequence[AnyPath] = (),
    intensities: bool = False,
    reject: AnyPath | None = None,
    decoy_prefix: str = "",
    decoy_suffix: str = "",
) -> ProteinResult:
    """Roll the ratios of PSMs up to proteins and write them into the protXML, in place of any earlier ones.

    Parameters
    ----------
    protxml
        The pepXML files that it names must have been through `annotate_peptides`, or through XPRESS.
        What a person has since corrected in TPP's XPRESS viewer takes the place of what was measured.
    pepxml_dirs
        Folders to look for them in, after the recorded path and the protXML's own folder.
    intensities
        Take ratios of apex heights instead of areas, as XPRESS's ``-i`` does.
    reject
        A table of peaks and peptides to leave out of the roll-up, as the report saves it.
    decoy_prefix, decoy_suffix
        As in `Settings`.

    Returns
    -------
    ProteinResult
        The table of proteins. Its ratio is that of the pair of channels that the pepXML carries.

    Raises
    ------
    TppquantError
        For a file that is missing, damaged or cannot be written, or a pepXML without ratios.
    """
    source, marks = Stamp.of(Path(protxml)), DecoyMarks.of(decoy_prefix, decoy_suffix)
    with named_interrupt(source), seldom_collecting():
        return _annotate(source, folders_of(pepxml_dirs), intensities, read_rejections(reject), marks)


def _annotate(
    source: Stamp, folders: list[Path], intensities: bool, rejections: Rejections | None, marks: DecoyMarks
) -> ProteinResult:
    refuse_other_than_pepxml(source.path)  # a search that was given in place of the protXML
    check_writable(source.path)
    inference = read_proteins(source.path, available_cores())
    if not inference.source_files:
        raise TppquantError(f"{source.path}: names no pepXML in its protein_summary_header")
    found = (find_source(name, source.path, folders) for name in inference.source_files)
    pepxmls = list({path.resolve(): path for path in found}.values())
    for path in pepxmls:
        refuse_other_than_pepxml(path)
    annotated = read_annotated_psms(pepxmls, intensities, available_cores(), marks)
    if annotated.unannotated:
        raise TppquantError(f"{annotated.unannotated[0]}: holds no ratios yet. Run `tppquant peptides` on it first.")

    psms = annotated.psms
    notes = rejections.mark(psms) if rejections else []
    tables = summarise(psms, MAIN_PAIR[::-1], inference.with_decoys(annotated.decoy_marks).proteins)
    proteins = tables.proteins
    if not annotated.labelled:
        name = pepxmls[0].name
        notes.append(f"{name} was measured label-free, which gives no protein ratios; see `tppquant compare`.")
    elif not np.any(proteins["peptides"]):
        notes.append(f"{source.path.name}: none of its {len(inference.proteins)} proteins has a measured peptide.")
    ratios = proteins if annotated.labelled else None
    replaced = write_protein_ratios(source, source.path, inference, ratios, intensities=intensities)
    spiked, cautions, remarks = spiked_outcome(tables)
    if not spiked:
        cautions = list(majority_cautions(proteins))
    result = ProteinResult(
        protxml=source.path,
        pepxmls=pepxmls,
        pair=annotated.pair,
        proteins=proteins,
        notes=notes + remarks + replaced.notes(str(source.path)) + warnings_among(cautions),
        cautions=cautions,
        corrected_psms=int(psms["corrected"].sum()),
        rejected_psms=int(psms["rejected"].sum()),
        spiked=spiked,
    )
    return with_names(result, [inference.catalogue], marks=annotated.decoy_marks)
