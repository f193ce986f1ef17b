"""Label-free comparisons of real Orbitrap runs."""

import base64
import zlib

import numpy as np
import pytest
from lxml import etree

import tppquant

LABEL_FREE = tppquant.Settings(label="none")


def altered_copy(source, folder, seed):
    """The run 2.5 times as bright, 20 to 26 s later, and without the identifications of 40% of its peptides."""
    spectra = etree.parse(source.with_suffix(".mzML")).find(".//{*}mzML")
    times = spectra.findall(".//{*}cvParam[@accession='MS:1000016']")
    assert times[0].get("unitName") == "minute"
    start_seconds = 60 * float(times[0].get("value"))

    def later(seconds):
        return seconds + 20 + 0.05 * (seconds - start_seconds)

    for time in times:
        time.set("value", str(later(60 * float(time.get("value"))) / 60))
    for array in spectra.iterfind(".//{*}binaryDataArray/{*}cvParam[@accession='MS:1000515']/.."):
        binary = array.find("{*}binary")
        brighter = np.frombuffer(zlib.decompress(base64.b64decode(binary.text)), "<f4") * np.float32(2.5)
        binary.text = base64.b64encode(zlib.compress(brighter.tobytes())).decode()
        array.set("encodedLength", str(len(binary.text)))
    etree.ElementTree(spectra).write(folder / "copy.mzML", xml_declaration=True, encoding="utf-8")

    search, rng = etree.parse(source.with_suffix(".pep.xml")), np.random.default_rng(seed)
    lost = {hit.get("peptide"): rng.random() < 0.4 for hit in search.iter("{*}search_hit")}
    for query in list(search.iter("{*}spectrum_query")):
        query.set("retention_time_sec", str(later(float(query.get("retention_time_sec")))))
        if (hit := query.find(".//{*}search_hit")) is not None and lost[hit.get("peptide")]:
            query.getparent().remove(query)
    search.find("{*}msms_run_summary").set("base_name", "copy")
    search.write(folder / "copy.pep.xml", xml_declaration=True, encoding="utf-8")
    (folder / "design.tsv").write_text(f"file\tcondition\n{source}.pep.xml\tfirst\ncopy.pep.xml\tcopy\n")
    return folder / "design.tsv"


def test_a_brighter_later_copy_with_fewer_identifications_shows_no_change(shared, tmp_path):
    design = altered_copy(shared / "real/unlabelled-hek293-velos/HEK293_2", tmp_path, seed=1)
    result = tppquant.compare(design, settings=LABEL_FREE, jobs=1)
    assert np.mean(np.abs(result.proteins["log2_fold_change"]) < np.log2(1.2)) >= 0.9
    assert np.diff(result.samples["log2_shift"]) == pytest.approx(np.log2(2.5 * 1.05), abs=0.03)
    assert result.runs["transferred"][1] > 30


def test_the_four_real_runs_go_through_together(shared, tmp_path):
    folder = shared / "real/unlabelled-hek293-velos"
    rows = [f"{folder}/HEK293_{run}.pep.xml\t{'ab'[run % 2]}\n" for run in (2, 3, 4, 5)]
    (tmp_path / "design.tsv").write_text("file\tcondition\n" + "".join(rows))
    result = tppquant.compare(tmp_path / "design.tsv", out=tmp_path / "out", settings=LABEL_FREE, jobs=1)
    assert len(result.alignments) == 4
    assert (result.proteins["status"] == "quantified").sum() > 50
    # They are one sample, whose runs identify different peptides and are too unlike for many transfers.
    assert not (result.proteins["q_value"] < 0.05).any()
