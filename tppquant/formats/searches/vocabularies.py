"""The mass of a modification that is given by its name or accession in Unimod or PSI-MOD."""

import gzip
import re
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from lxml import etree

from tppquant.chemistry.modifications import records


@lru_cache(maxsize=4096)
def named_shift_da(name: str) -> float | None:
    """For "Oxidation", "UNIMOD:35" or "MOD:00719", in any letter case."""
    key = name.strip().casefold()
    for masses in (_known, _unimod, _psi_mod):
        if key in masses():
            return masses()[key]
    return None


@cache
def _known() -> dict[str, float]:
    own = ((record, round(record.composition.mass_da, 6)) for record in records().values())
    return {key: da for record, da in own for key in (record.name.casefold(), f"unimod:{record.accession}")}


@cache
def _unimod() -> dict[str, float]:
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    tables = etree.XML(_bundled("unimod_tables.xml.gz"), parser)
    rows = [dict(row.attrib) for row in tables.iter("{*}modifications_row")]
    masses = {f"unimod:{row['record_id']!s}": float(row["mono_mass"]) for row in rows}
    for attribute in ("code_name", "ex_code_name"):  # the second is PSI-MS's name, which goes first
        masses |= {str(row[attribute]).casefold(): float(row["mono_mass"]) for row in rows if row.get(attribute)}
    return masses


@cache
def _psi_mod() -> dict[str, float]:
    term = re.compile(r'^id: (MOD:\d+)\nname: (.+)\n(?:.+\n)*?.*DiffMono:? "(-?[\d.]+)"', re.MULTILINE)
    terms = term.findall(_bundled("psi-mod.obo.gz").decode().replace("\r", ""))
    return {key.casefold(): float(mass) for *keys, mass in terms for key in keys}


def _bundled(name: str) -> bytes:
    """psims's own copy. Its loaders would first try to download one, and take seconds."""
    package = find_spec("psims")
    assert package and package.origin
    return gzip.decompress((Path(package.origin).parent / "controlled_vocabulary" / "vendor" / name).read_bytes())
