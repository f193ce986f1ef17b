"""A protein's gene, description and species, from its header as one of the usual databases writes it."""

import re
from collections.abc import Callable
from typing import NamedTuple

MAX_HEADER_CHARACTERS = 2000


class Naming(NamedTuple):
    """What is not known is empty, or 0."""

    gene: str = ""  # several are separated by ";"
    description: str = ""
    species: str = ""
    taxid: int = 0


# NCBI's numbers, for the headers that give only a name or only a number.
_TAXIDS = {
    "Homo sapiens": 9606, "Mus musculus": 10090, "Rattus norvegicus": 10116, "Bos taurus": 9913, "Sus scrofa": 9823,
    "Gallus gallus": 9031, "Danio rerio": 7955, "Xenopus laevis": 8355, "Drosophila melanogaster": 7227,
    "Caenorhabditis elegans": 6239, "Arabidopsis thaliana": 3702, "Chlamydomonas reinhardtii": 3055,
    "Saccharomyces cerevisiae": 4932, "Schizosaccharomyces pombe": 4896, "Escherichia coli": 562,
}  # fmt: skip
_SPECIES = {taxid: name for name, taxid in _TAXIDS.items()}
# By the letters between ENS and P in a protein's id.
_ENSEMBL_SPECIES = {"": "Homo sapiens", "MUS": "Mus musculus", "RNO": "Rattus norvegicus", "DAR": "Danio rerio"}

_IDENTIFIERS = re.compile(r">?(?:(?:gi|sp|tr|ref)\||(?:IPI|SWISS-PROT|TREMBL):)")
_NCBI_NAME = re.compile(r"gi\||(?:^|\|)[A-Z]{2,3}_?\d{5,}")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f]+")
_NO_GENE = {"", "-", "no symbol available"}  # NA is a gene of influenza, and nan one of the fly


def read_header(name: str, text: str) -> Naming:
    """`text` is what follows the name. A gene is only ever one that the header states as such."""
    # NCBI joins the headers of equal sequences with this character.
    text = _one_line(text[:MAX_HEADER_CHARACTERS].partition("\x01")[0])
    first, _, rest = text.partition(" ")
    if (first == name and not name.isalpha()) or _IDENTIFIERS.match(first):  # some searches repeat the name
        text = rest
    readers = _DATABASES if text else (_gencode,)  # the only one that reads a bare name
    found = next(filter(None, (read(name, text) for read in readers)), None) or Naming("", text)
    if not found.species and not found.taxid and (ensembl := re.match(r"ENS([A-Z]{3})?P\d{11}", name)):
        found = found._replace(species=_ENSEMBL_SPECIES.get(ensembl[1] or "", ""))
    species, taxid = found.species or _SPECIES.get(found.taxid, ""), found.taxid or _TAXIDS.get(found.species, 0)
    return Naming(stated_genes(found.gene), found.description.strip(), species, taxid)


def stated_genes(text: str) -> str:
    """Each once, without the words that stand for none."""
    genes = map(_one_line, text.split(";"))
    return ";".join(dict.fromkeys(gene for gene in genes if gene not in _NO_GENE))


def _one_line(text: str) -> str:
    """Also without control characters, which neither XML nor a workbook can hold."""
    return _BLANKS.sub(" ", text).strip()


def _fields(key: str, text: str) -> tuple[str, dict[str, str]]:
    """The text before the first key, and each key's value, which reaches to the next. `key` has one group."""
    before, *parts = re.split(key, text)
    return before, {name: value.strip() for name, value in zip(parts[::2], parts[1::2], strict=True)}


def taxid_in(text: str) -> int:
    found = re.match(r"[0-9]{1,9}\b", text)
    return int(found[0]) if found else 0


def _uniprot(name: str, text: str) -> Naming | None:
    """Kinase OS=Homo sapiens OX=9606 GN=ABC1 PE=1 SV=2"""
    description, fields = _fields(r"(?:^| )([A-Z]{2})=", text)
    if fields.keys().isdisjoint({"OS", "OX", "GN"}):
        return None
    species = fields.get("OS", "").replace("\\", "/")  # TPP turns the slash between a strain's names round
    return Naming(fields.get("GN", ""), description, species, taxid_in(fields.get("OX", "")))


def _peff(name: str, text: str) -> Naming | None:
    r"""\PName=Kinase \GName=ABC1 \NcbiTaxId=9606 \TaxName=Homo sapiens"""
    fields = _fields(r"(?:^| )\\(\w+)=", text)[1]
    gene, description, species, taxid = (fields.get(key, "") for key in ("GName", "PName", "TaxName", "NcbiTaxId"))
    return Naming(gene, description, species, taxid_in(taxid)) if fields else None


def _ensembl(name: str, text: str) -> Naming | None:
    """pep chromosome:GRCh38:1:1:9:1 gene:ENSG01 gene_symbol:ABC1 description:kinase [Source:HGNC Symbol;Acc:HGNC:1]"""
    if not re.search(r"(?:^| )(?:gene_symbol:|gene_biotype:|gene:\S+ transcript:)", text):
        return None
    fields = _fields(r"(?:^| )(gene_symbol|description|gene|transcript|\w+_biotype):", text)[1]
    return Naming(fields.get("gene_symbol", ""), fields.get("description", "").partition("[Source:")[0])


def _gencode(name: str, text: str) -> Naming | None:
    """All is in the name: ENSP01|ENST01|ENSG01|OTTHUMG01|OTTHUMT01|ABC1-201|ABC1|326"""
    found = re.match(r"(?:ENS\w+(?:\.\w+)?\|){2,3}(?:[^|]*\|){3}([^|]+)\|\d+(?:\||$)", name)
    return Naming(found[1], text) if found else None


def _ipi(name: str, text: str) -> Naming | None:
    """Tax_Id=9606 Gene_Symbol=ABC1 Kinase. MaxQuant's contaminants have this form too."""
    found = re.search(r"Tax_Id=(\d+)(?: Gene_Symbol=(\S*))? ?(.*)", text)
    return Naming(found[2] or "", found[3], "", taxid_in(found[1])) if found else None


def _sgd(name: str, text: str) -> Naming | None:
    """TFC3 SGDID:S000000001, Chr I from 151006-147594, Verified ORF, "Subunit of TFIIIC" """
    found = re.match(r"""(\S+) SGDID:[^"]*?(?:, ["'](.*?)["']?)?$""", text)
    return Naming(found[1], found[2] or "", "Saccharomyces cerevisiae") if found else None


def _tair(name: str, text: str) -> Naming | None:
    """| Symbols: NAC001, ANAC001 | NAC domain protein 1 | chr1:3760-5630 FORWARD. The symbols are synonyms."""
    found = re.match(r"\|? ?Symbols:([^|,]*)[^|]*\|([^|]*)", text)
    return Naming(found[1], found[2].replace("no full name available", ""), "Arabidopsis thaliana") if found else None


def _flybase(name: str, text: str) -> Naming | None:
    """type=polypeptide; ID=FBpp0070000; name=Nep3-PA; species=Dmel;"""
    found = re.search(r"ID=FBpp\d+; name=(([^;]+)-P[A-Z]+);", text)
    return Naming(found[2], found[1], "Drosophila melanogaster" * ("species=Dmel" in text)) if found else None


def _wormbase(name: str, text: str) -> Naming | None:
    """wormpep=CE32090 gene=WBGene00007063 locus=abc-1 status=Confirmed product="Kinase" """
    if "gene=WBGene" not in text:
        return None
    fields = _fields(r"(?:^| )([a-z]+)=", text)[1]
    species = "Caenorhabditis elegans" * fields.get("wormpep", "").startswith("CE")
    return Naming(fields.get("locus", ""), fields.get("product", "").strip('"'), species)


def _ncbi(name: str, text: str) -> Naming | None:
    """kinase [Homo sapiens], or [gene=abcA] [protein=kinase], or ABC1 [organism=Homo sapiens] [GeneID=1]"""
    description, fields = _fields(r"(?:^| )\[(\w+)=", text)
    fields = {key: value.removesuffix("]") for key, value in fields.items()}
    gene, species = fields.get("gene", ""), fields.get("organism", "")
    if "GeneID" in fields and species and " " not in description:
        gene, description = gene or description, ""
    # Brackets are also part of names, as in "superoxide dismutase [Cu-Zn]".
    last = re.search(r"(?:^| )\[((?:[A-Z][a-z]+|\[[A-Z][a-z]+\]) [^\[\]]+)\]$", description)
    if last and (last[1] in _TAXIDS or _NCBI_NAME.search(name)):
        description, species = description[: last.start()], last[1]
    return Naming(gene, fields.get("protein", description), species) if fields or species else None


def _annotated(name: str, text: str) -> Naming | None:
    """Kinase gene=ABC1, as programs write it that translate a genome's annotation."""
    found = re.search(r"(?:^| )(?:gene|gene_name|gene_symbol)=([^\s;]+);?", text)
    return Naming(found[1], text[: found.start()] + text[found.end() :]) if found else None


_DATABASES: tuple[Callable[[str, str], Naming | None], ...] = (
    _uniprot, _peff, _ensembl, _gencode, _ipi, _sgd, _tair, _flybase, _wormbase, _ncbi, _annotated,
)  # fmt: skip
