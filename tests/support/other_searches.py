"""Small searches in the formats other than pepXML."""

from yardstick.other_formats import TABLES, Psm

REPRESENTATIVE, LEADING, SUBSET = "MS:1002403", "MS:1002401", "MS:1001597"

# The masses are pyteomics's for the sequences, plus the shifts.
PSMS = [
    Psm("run", 11, 600.0, 2, "ELVISK", {}, 687.416691, 687.4170, ["A"], "A", 0.99),
    Psm("run", 12, 630.6, 3, "ELVISK", {6: 8.014199}, 695.430890, 695.4312, ["A", "B"], "A", 0.99),
    Psm("run", 25, 912.0, 2, "ACDMR", {2: 57.021464, 4: 15.994915, 5: 10.008269}, 677.250049, 677.25, ["C"], "-", 0.97),
]


def table_text(name, psms=PSMS, rows=None, without=()):
    """`rows` holds changed cells, by the index of the PSM."""
    cells = [TABLES[name](psm) | (rows or {}).get(index, {}) for index, psm in enumerate(psms)]
    columns = [column for column in dict.fromkeys(key for row in cells for key in row) if column not in without]
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in cells)]
    return "".join("\t".join(line) + "\n" for line in lines)


def term(accession, name="", value="", more=""):
    return f'<cvParam cvRef="PSI-MS" accession="{accession}" name="{name}" value="{value}"{more}/>\n'


def modification(location, mass="", children=""):
    place, delta = f' location="{location}"' * (location != ""), f' monoisotopicMassDelta="{mass}"' * (mass != "")
    return f"<Modification{place}{delta}>\n{children}</Modification>\n"


def item(peptide=1, rank=1, children="", mz="344.7156", passes="true", more=""):
    return (
        f'<SpectrumIdentificationItem id="i" rank="{rank}" chargeState="2" experimentalMassToCharge="{mz}" '
        f'calculatedMassToCharge="{mz}" peptide_ref="p{peptide}" passThreshold="{passes}"{more}>\n'
        f'<PeptideEvidenceRef peptideEvidence_ref="e{peptide}"/>\n{children}</SpectrumIdentificationItem>\n'
    )


def result(items=None, spectrum="scan=11", children=""):
    return (
        f'<SpectrumIdentificationResult id="r" spectrumID="{spectrum}" spectraData_ref="s">\n'
        f"{item() if items is None else items}{children}</SpectrumIdentificationResult>\n"
    )


def member(protein, *terms, passes="true"):
    return (
        f'<ProteinDetectionHypothesis id="h{protein}" dBSequence_ref="d{protein}" passThreshold="{passes}">\n'
        f"{''.join(map(term, terms))}</ProteinDetectionHypothesis>\n"
    )


def group(*members):
    return f'<ProteinAmbiguityGroup id="g">\n{"".join(members)}</ProteinAmbiguityGroup>\n'


def mzidentml(results=None, peptides=None, protocol="", location="run.mzML", groups="", version="1.2"):
    """Peptide N of `peptides`, from 1, is a sequence, its children and its protein."""
    peptides = peptides or [("ELVISK", "", "A"), ("ELVISK", modification(6, 8.014199), "B")]
    scores = term("MS:1002054", "MS-GF:QValue", 0.002) + term("MS:1002053", "MS-GF:EValue", 1e-6)
    results = results or result(item(children=scores)) + result(item(2, mz="348.7227"), "scan=12")
    sequences = "".join(f'<DBSequence id="d{name}" accession="{name}"/>\n' for name in "ABCD")
    for number, (sequence, children, _) in enumerate(peptides, 1):
        sequences += f'<Peptide id="p{number}">\n<PeptideSequence>{sequence}</PeptideSequence>\n{children}</Peptide>\n'
    for number, (_, _, protein) in enumerate(peptides, 1):
        sequences += f'<PeptideEvidence id="e{number}" peptide_ref="p{number}" dBSequence_ref="d{protein[0]}" '
        sequences += f'isDecoy="{"true" if protein.endswith("*") else "false"}" post="A"/>\n'
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<MzIdentML xmlns="http://psidev.info/psi/pi/mzIdentML/{version}">\n'
        f"<SequenceCollection>\n{sequences}</SequenceCollection>\n"
        f'<SpectrumIdentificationProtocol id="x">\n{protocol}</SpectrumIdentificationProtocol>\n'
        f'<DataCollection>\n<Inputs>\n<SpectraData id="s" location="{location}"/>\n</Inputs>\n'
        f"<AnalysisData>\n{results}{groups}</AnalysisData>\n</DataCollection>\n</MzIdentML>\n"
    )
