"""Writes a simulated run's identifications the way Comet, PeptideProphet and ProteinProphet lay them out."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan

from .chemistry import SITES, Label, monoisotopic_mass, site_formula
from .runs import Query
from .samples import accession

DATE = "2026-01-01T00:00:00"


def _site_masses(label: Label, channel: str) -> dict[str, float]:
    """The mass of each site that is modified in this channel."""
    modified = [site for site in SITES if site in label.common or site in label.channels[channel]]
    return {site: monoisotopic_mass(site_formula(site, label, channel)) for site in modified}


def _declaration(site: str, mass: float, base: float, variable: str) -> str:
    values = f'massdiff="{mass - base:.6f}" mass="{mass:.6f}" variable="{variable}"'
    if site in "nc":
        return f'<terminal_modification terminus="{site}" {values} protein_terminus="N"/>'
    return f'<aminoacid_modification aminoacid="{site}" {values}/>'


def _search_summary(label: Label, static_channel: str, run_name: str) -> Iterator[str]:
    yield (
        f'<search_summary base_name="{run_name}" search_engine="Comet" precursor_mass_type="monoisotopic" '
        'fragment_mass_type="monoisotopic" search_id="1">'
    )
    yield '<search_database local_path="simulated.fasta" type="AA"/>'
    yield '<enzymatic_search_constraint enzyme="trypsin" max_num_internal_cleavages="2" min_number_termini="2"/>'
    bare = {site: monoisotopic_mass(formula) for site, formula in SITES.items()}
    static = _site_masses(label, static_channel)
    lines = [_declaration(site, mass, bare[site], "N") for site, mass in static.items()]
    if not label.searched_separately:
        for channel, sites in label.channels.items():
            masses = _site_masses(label, channel)
            lines += [_declaration(site, masses[site], static.get(site, bare[site]), "Y") for site in sites]
    yield from sorted(lines)
    yield "</search_summary>"


def _spectrum_query(query: Query, index: int, masses: dict[str, float]) -> Iterator[str]:
    match = query.match
    native_id = f' spectrumNativeID="{query.native_id}"' if query.native_id else ""
    mobility = "" if isnan(match.stated_mobility) else f' ion_mobility="{match.stated_mobility}"'
    yield (
        f'<spectrum_query spectrum="{query.name}" start_scan="{query.scan}" end_scan="{query.scan}" '
        f'precursor_neutral_mass="{match.mass:.6f}" assumed_charge="{match.charge}" index="{index}" '
        f'retention_time_sec="{query.seconds:.1f}"{native_id}{mobility}>'
    )
    yield "<search_result>"
    yield (
        f'<search_hit hit_rank="1" peptide="{match.sequence}" peptide_prev_aa="K" peptide_next_aa="A" '
        f'protein="{accession(match.protein)}" num_tot_proteins="1" calc_neutral_pep_mass="{match.mass:.6f}" '
        'massdiff="0.000000" num_tol_term="2" num_missed_cleavages="0">'
    )
    termini = "".join(f' mod_{end}term_mass="{masses[end]:.6f}"' for end in "nc" if end in masses)
    residues = [(i + 1, masses[r]) for i, r in enumerate(match.sequence) if r in masses]
    if termini or residues:
        yield f"<modification_info{termini}>"
        yield from (f'<mod_aminoacid_mass position="{i}" mass="{mass:.6f}"/>' for i, mass in residues)
        yield "</modification_info>"
    yield from (
        f'<search_score name="{n}" value="{v}"/>' for n, v in (("xcorr", 3.1), ("deltacn", 0.4), ("expect", 1e-5))
    )
    yield '<analysis_result analysis="peptideprophet">'
    yield '<peptideprophet_result probability="0.9900" all_ntt_prob="(0.0000,0.0000,0.9900)"/>'
    yield from ("</analysis_result>", "</search_hit>", "</search_result>", "</spectrum_query>")


def pepxml_lines(label: Label, queries: list[Query], run_name: str) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield (
        f'<msms_pipeline_analysis date="{DATE}" xmlns="http://regis-web.systemsbiology.net/pepXML" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" summary_xml="interact.pep.xml">'
    )
    yield from (f'<analysis_summary analysis="peptideprophet" time="{DATE}">', "</analysis_summary>")
    masses = {channel: _site_masses(label, channel) for channel in label.channels}
    for static_channel in label.channels if label.searched_separately else ["light"]:
        yield f'<msms_run_summary base_name="{run_name}" raw_data_type="raw" raw_data=".mzML">'
        yield from (
            '<sample_enzyme name="trypsin">',
            '<specificity cut="KR" no_cut="P" sense="C"/>',
            "</sample_enzyme>",
        )
        yield from _search_summary(label, static_channel, run_name)
        yield f'<analysis_timestamp analysis="peptideprophet" time="{DATE}" id="1"/>'
        for index, query in enumerate(queries, 1):
            if not label.searched_separately or query.match.channel == static_channel:
                yield from _spectrum_query(query, index, masses[query.match.channel])
        yield "</msms_run_summary>"
    yield "</msms_pipeline_analysis>"


def protxml_lines(queries: list[Query]) -> Iterator[str]:
    proteins: dict[int, dict[tuple[str, int], int]] = defaultdict(lambda: defaultdict(int))
    for query in queries:
        proteins[query.match.protein][query.match.sequence, query.match.charge] += 1
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<protein_summary xmlns="http://regis-web.systemsbiology.net/protXML" summary_xml="interact.prot.xml">'
    yield (
        '<protein_summary_header reference_database="simulated.fasta" residue_substitution_list="I -> L" '
        'source_files="interact.pep.xml" source_files_alt="interact.pep.xml" min_peptide_probability="0.20" '
        f'min_peptide_weight="0.50" num_predicted_correct_prots="{len(proteins)}" num_input_1_spectra="0" '
        'num_input_2_spectra="0" num_input_3_spectra="0" num_input_4_spectra="0" num_input_5_spectra="0" '
        'initial_min_peptide_prob="0.05" sample_enzyme="trypsin">'
    )
    yield from (
        f'<program_details analysis="proteinprophet" time="{DATE}">',
        "</program_details>",
        "</protein_summary_header>",
    )
    yield from ('<dataset_derivation generation_no="0">', "</dataset_derivation>")
    for group, (protein, ions) in enumerate(sorted(proteins.items()), 1):
        yield f'<protein_group group_number="{group}" probability="1.0000">'
        yield (
            f'<protein protein_name="{accession(protein)}" n_indistinguishable_proteins="1" probability="1.0000" '
            f'unique_stripped_peptides="{"+".join(sorted({s for s, _ in ions}))}" group_sibling_id="a" '
            f'total_number_peptides="{sum(ions.values())}">'
        )
        yield '<annotation protein_description="Simulated protein"/>'
        for (sequence, charge), count in ions.items():
            yield (
                f'<peptide peptide_sequence="{sequence}" charge="{charge}" initial_probability="0.9900" '
                'nsp_adjusted_probability="0.9900" weight="1.00" is_nondegenerate_evidence="Y" n_enzymatic_termini="2" '
                f'n_sibling_peptides="1.00" n_sibling_peptides_bin="1" n_instances="{count}" '
                'is_contributing_evidence="Y">'
            )
            yield "</peptide>"
        yield from ("</protein>", "</protein_group>")
    yield "</protein_summary>"
