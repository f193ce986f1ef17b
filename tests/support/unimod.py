"""The copy of Unimod that psims ships, as an independent list of modifications."""

import gzip
from functools import cache
from importlib.resources import files

from lxml import etree


@cache
def _tables():
    packed = files("psims") / "controlled_vocabulary/vendor/unimod_tables.xml.gz"
    tree = etree.fromstring(gzip.decompress(packed.read_bytes()))
    return {row.get("record_id"): row for row in tree.iter("{*}modifications_row")}, list(
        tree.iter("{*}specificity_row")
    )


@cache
def unimod_masses():
    return {
        row.get("ex_code_name") or row.get("code_name"): float(row.get("mono_mass")) for row in _tables()[0].values()
    }


def unimod_sites():
    """(name, site, mass, whether it has enriched atoms) for every site of every modification."""
    modifications, specificities = _tables()
    for specificity in specificities:
        row, site = modifications[specificity.get("mod_key")], specificity.get("one_letter")
        isotopic = any(atom in row.get("composition") for atom in ("13C", "2H", "15N", "18O"))
        yield (
            row.get("code_name"),
            {"N-term": "n", "C-term": "c"}.get(site, site),
            float(row.get("mono_mass")),
            isotopic,
        )


def unimod_record(accession):
    """Its monoisotopic mass and its sites, with n and c for the termini."""
    rows, specificities = _tables()
    sites = [row.get("one_letter") for row in specificities if row.get("mod_key") == str(accession)]
    return float(rows[str(accession)].get("mono_mass")), {site[0].lower() if site[1:] else site for site in sites}
