"""Small pepXML and protXML documents, and made-up results to write into them."""

import gzip
import re
from types import SimpleNamespace

import numpy as np
from lxml import etree

from tests.support.declared import hits_of
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.annotate_pepxml import annotate_pepxml
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.formats.tpp.protxml import read_proteins, write_protein_ratios
from tppquant.labels.catalogue import named_label
from tppquant.settings import Settings

SILAC = '<aminoacid_modification aminoacid="K" massdiff="8.014199" mass="136.109162" variable="Y"/>\n'


def hit(peptide="ELVISK", rank=1, protein="P1", probability=0.99, children=""):
    prophet = (
        f'<analysis_result analysis="peptideprophet">\n<peptideprophet_result probability="{probability}"/>\n'
        "</analysis_result>\n"
    )
    return (
        f'<search_hit hit_rank="{rank}" peptide="{peptide}" peptide_next_aa="A" protein="{protein}" '
        'num_tot_proteins="1" calc_neutral_pep_mass="687.4167" massdiff="0.0">\n'
        f"{children}{prophet if probability is not None else ''}</search_hit>\n"
    )


def query(scan, hits=None):
    return (
        f'<spectrum_query spectrum="run.{scan}.{scan}.2" start_scan="{scan}" end_scan="{scan}" '
        f'precursor_neutral_mass="687.4167" assumed_charge="2" index="{scan}" retention_time_sec="{scan}.5">\n'
        f"<search_result>\n{hit() if hits is None else hits}</search_result>\n</spectrum_query>\n"
    )


def pepxml(queries=None, modifications=SILAC):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<msms_pipeline_analysis date="2026-01-01T00:00:00" xmlns="http://regis-web.systemsbiology.net/pepXML" '
        'summary_xml="a.pep.xml">\n<msms_run_summary base_name="run" raw_data_type="raw" raw_data=".mzML">\n'
        '<search_summary base_name="run" search_engine="Comet" precursor_mass_type="monoisotopic" '
        f'fragment_mass_type="monoisotopic" search_id="1">\n{modifications}</search_summary>\n'
        f"{query(1) + query(2) if queries is None else queries}</msms_run_summary>\n</msms_pipeline_analysis>\n"
    )


def protein(name="P1", peptides=(("ELVISK", 1.0, 0.99),), probability=1.0):
    listed = "".join(
        f'<peptide peptide_sequence="{sequence}" charge="2" nsp_adjusted_probability="{chance}" weight="{weight}">\n'
        "</peptide>\n"
        for sequence, weight, chance in peptides
    )
    return (
        f'<protein_group probability="{probability}">\n<protein protein_name="{name}" probability="{probability}">\n'
        f'<annotation protein_description="About {name}"/>\n{listed}</protein>\n</protein_group>\n'
    )


def protxml(groups=None, sources='source_files="a.pep.xml" source_files_alt="a.pep.xml"'):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<protein_summary xmlns="http://regis-web.systemsbiology.net/protXML">\n'
        f"<protein_summary_header {sources}>\n</protein_summary_header>\n"
        f'<dataset_derivation generation_no="0"/>\n{protein() if groups is None else groups}</protein_summary>\n'
    )


def saved(folder, text, name="a.pep.xml"):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / name


def psms_of(path):
    return hits_of(read_pepxml(path))


def made_up_psms(psms, light=2e6, heavy=5e5, status="quantified", peak=None):
    """A psms table of a doubly charged pair at m/z 500 and 504. Each argument is one value, or one for each PSM."""

    def column(value, kind=float):
        return np.broadcast_to(np.array(value, kind), len(psms)).copy()

    status = column(status, object)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(status == "quantified", column(heavy) / column(light), np.nan)
    one_sided = [status == "light_only", status == "heavy_only"]
    table = {
        "modified_peptide": column([psm.sequence for psm in psms], object),
        "charge": column(2, int),
        "status": status,
        "heavy_to_light": ratio,
        "ci_low": np.select(one_sided, [0.0, 50.0], ratio / 1.1),
        "ci_high": np.select(one_sided, [0.02, np.inf], ratio * 1.1),
        "quality": column(0.9),
        "peak": column(range(len(psms)) if peak is None else peak, int),
    }
    for side, area, mz in (("light", column(light), 500.0), ("heavy", column(heavy), 504.0)):
        values = {"mz": mz, "area": area, "area_low": area / 1.1, "area_high": area * 1.1, "height": area / 10}
        values |= {"first_seconds": 100.2, "apex_seconds": 110.4, "last_seconds": 120.7}
        values |= {"first_scan": 11, "apex_scan": 21, "last_scan": 31}
        table |= {f"{side}_{name}": column(value) for name, value in values.items()}
    return table


def write_made_up_psms(path, style=None, channels=("light", "heavy"), settings=None, **results):
    settings = settings or Settings(method="envelope")
    runs = [SimpleNamespace(model=SimpleNamespace(tolerance_ppm=7.5))]
    result = SimpleNamespace(psms=made_up_psms(psms_of(path), **results), settings=settings, runs=runs)
    annotate_pepxml(Stamp.of(path), path, result, named_label("silac-k8" if len(channels) > 1 else "none"), style)
    return path


def write_made_up_proteins(path, heavy_to_light=0.25, status="quantified", interval=None, log2_spread=0.1, **options):
    stamp, inference = Stamp.of(path), read_proteins(path)
    values = {"status": status, "heavy_to_light": heavy_to_light, "log2_spread": log2_spread, "psms": 3}
    values |= zip(("ci_low", "ci_high"), interval or (heavy_to_light / 1.1, heavy_to_light * 1.1), strict=True)
    table = {name: np.full(len(inference.proteins), value) for name, value in values.items()}
    write_protein_ratios(stamp, path, inference, table, **options)
    return path


def plain_bytes(path):
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


def elements(path, name):
    """By local name, through an ordinary tree parser."""
    return list(etree.fromstring(plain_bytes(path)).iter(f"{{*}}{name}"))


def without_times(data):
    return re.sub(rb'time="[^"]*"', b"", data)
