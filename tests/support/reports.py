"""Results to make reports of, and a way to read what a page has packed."""

import base64
import json
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
from yardstick.scenarios import SMALL
from yardstick.screens import Screen, write_screen

import tppquant
from tests.support.simulated import phospho_study, scratch_folder, small_run, small_study
from tppquant.engine.measurement import Evidence

MARKUP = '</script><i id="x">'
GENES = ("MAPK14", "EGFR", "SEPT2", "ALK", "HNRNPA2B1", "MAPK1", "TP53", "HSP90AA1")
DESCRIPTIONS = (
    "Serine/threonine-protein kinase",
    "Dihydrolipoyllysine-residue succinyltransferase component of 2-oxoglutarate dehydrogenase complex, mitochondrial",
)


@cache
def quantified(name="silac", label=None):
    folder = small_run(name)
    files = folder / "interact.pep.xml", folder / "interact.prot.xml"
    return tppquant.quantify(*files, settings=tppquant.Settings(label=label), max_evidence=None)


def with_columns(result, table, **columns):
    """A copy of `result` with some columns of one table replaced. A single value fills its column."""
    old = getattr(result, table)
    new = {name: np.full(len(old[name]), value, old[name].dtype) for name, value in columns.items()}
    return replace(result, **{table: old | new})


def overlapping_pair():
    """Light 3 x (60, 30, 10) and heavy (60, 30, 10) two columns up, eluting as 0, 1, 2, 1, 0.

    Another ion adds 1000 to the last column at the apex, and 7 of noise lies in the first scan.
    """
    elution = np.array([0.0, 1, 2, 1, 0])
    envelopes = np.array([[180.0, 90, 30, 0, 0], [0, 0, 60, 30, 10]])
    fitted = envelopes[:, :, None] * elution
    observed, interfered = fitted.sum(axis=0), np.zeros((5, 5), bool)
    observed[4, 2] += 1000
    observed[0, 0] += 7
    interfered[4, 2] = True
    return Evidence(
        seconds=np.array([60.0, 66, 72, 78, 84]),
        mz=500 + 0.5 * np.arange(5),
        observed=observed,
        fitted=fitted,
        interfered=interfered,
        first_seconds=np.array([66.0, 66.0]),
        last_seconds=np.array([78.0, 78.0]),
    )


def unpacked(text):
    """Reads the format that `packing.py` documents."""
    raw = zlib.decompress(base64.b64decode(text, validate=True))
    position = 4 + int.from_bytes(raw[:4], "little")

    def array(entry):
        nonlocal position
        if "$array" not in entry:
            return entry
        dtype, start = np.dtype(entry["$array"]), position
        position += dtype.itemsize * entry["length"]
        planes = np.frombuffer(raw[start:position], np.uint8).reshape(dtype.itemsize, -1)
        return np.frombuffer(planes.T.tobytes(), dtype)

    return json.loads(raw[4:position], object_hook=array)


def open_psm(page, spectrum):
    from playwright.sync_api import expect

    page.fill("#psm-table input", spectrum)
    page.press("#psm-table input", "Enter")
    expect(page.locator("#psm-summary")).to_contain_text(spectrum)
    expect(page.locator("#evidence h2")).to_be_focused()


@cache
def with_sites(study=False):
    folder = phospho_study()
    if study:
        choices = tppquant.StudySettings(normalise="none")
        return tppquant.compare(folder / "design.csv", fasta=folder / "simulated.fasta", study_settings=choices, jobs=1)
    return tppquant.quantify(folder / "forward.pep.xml", fasta=folder / "simulated.fasta", max_evidence=None, jobs=1)


@cache
def named_study():
    """Three conditions in triplex SILAC, with genes from a FASTA file; and the path of its report."""
    folder, out = small_study("study-triplex", changed=0.3), scratch_folder()
    entries = (folder / "simulated.fasta").read_text().split(">")[1:]
    with (out / "named.fasta").open("w") as file:
        for number, entry in enumerate(entries):
            name, sequence = entry.split("\n", 1)
            gene = f" GN={GENES[number % len(GENES)]}{f'L{number}' * (number >= len(GENES))}" * (number != 7)
            file.write(f">{name.split()[0]} {DESCRIPTIONS[number % 2]} OS=Homo sapiens OX=9606{gene}\n{sequence}")
    result = tppquant.compare(folder / "design.tsv", fasta=out / "named.fasta", out=out / "results", jobs=1)
    return result, out / "results" / "report.html"


@cache
def screen_study():
    """Two compounds against DMSO, likewise."""
    folder, usual = scratch_folder(), Screen()
    write_screen(replace(usual, scenario=replace(usual.scenario, **SMALL), compounds=("A", "B")), folder)
    result = tppquant.compare(folder / "design.tsv", fasta=folder / "simulated.fasta", out=folder / "results", jobs=1)
    return result, folder / "results" / "report.html"
