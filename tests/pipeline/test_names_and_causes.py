"""Names and true statuses, through the whole of `run` and `turnover`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from yardstick.samples import accession

import tppquant
from tests.support.simulated import phospho_study, small_series
from tppquant.report.methods import turnover_methods

EARLY = accession(1)


def write_named(path, names, sequences):
    """Protein N has the gene GN, under a header that has only the accession in common with the search's name."""
    headers = (f">{name.split('|')[1]} About {name} OS=Mus musculus GN={gene_of(name)}" for name in names)
    path.write_text("".join(f"{header}\n{chain}\n" for header, chain in zip(headers, sequences, strict=True)))
    return path


def gene_of(name):
    return f"G{name.split('|')[1]}"


def assert_named(table):
    targets = ~table.get("decoy", np.zeros(len(table["protein"]), bool))
    assert table["gene"][targets].tolist() == list(map(gene_of, table["protein"][targets])) and targets.any()
    assert table["description"][targets].tolist() == [f"About {name}" for name in table["protein"][targets]]
    assert not table["gene"][~targets].any()


def test_a_run_names_its_proteins_and_sites(tmp_path):
    text = (phospho_study() / "simulated.fasta").read_text()
    (tmp_path / "db.fa").write_text(
        "\n".join(f"{line} About {line[1:]} GN={gene_of(line)}" if ">" in line else line for line in text.split())
    )
    result = tppquant.quantify(phospho_study() / "forward.pep.xml", fasta=tmp_path / "db.fa", jobs=1)
    assert_named(result.proteins)
    assert_named(result.sites)
    assert list(result.proteins)[2] == "description" and list(result.proteins)[-1] == "gene"
    links = result.site_psms
    assert (result.sites["status"][np.unique(links.site[links.counts])] != "unsure_site").all()
    assert np.isin(np.flatnonzero(result.sites["status"] == "quantified"), links.site[links.counts]).all()


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Two times of the usual series. The first is called 0, and the second lacks the protein `EARLY`."""
    folder, source = tmp_path_factory.mktemp("series"), small_series()[1]
    search = (source / "pulse_1_48h.pep.xml").read_text().replace(f'protein="{EARLY}"', f'protein="DECOY_{EARLY}"')
    (folder / "later.pep.xml").write_text(search.replace('base_name="', f'base_name="{source}/'))
    (folder / "design.csv").write_text(f"file,time_hours\n{source}/pulse_1_3h.pep.xml,0\nlater.pep.xml,48")
    return folder, tppquant.turnover(folder / "design.csv", out=folder / "out", report=False, jobs=1)


def test_turnover_takes_a_fasta_and_says_what_was_rejected(series, command):
    folder, result = series
    assert not result.proteins["gene"].any() and list(result.proteins)[-2:] == ["gene", "description"]
    names, points = result.proteins["protein"], pd.DataFrame(result.points)
    first, second = names[result.proteins["status"] == "quantified"][:2]
    rejected = points[(points["proteins"] == first) | ((points["proteins"] == second) & (points["time_hours"] > 0))]
    rejected[["run", "modified_peptide"]].to_csv(folder / "rejected.csv", index=False)
    fasta = write_named(folder / "db.fa", names, "K" * len(names))
    options = (
        "--out",
        folder / "out",
        "--no-report",
        "--jobs",
        1,
        "--fasta",
        fasta,
        "--reject",
        folder / "rejected.csv",
    )
    assert command("turnover", folder / "design.csv", *options).code == 0
    table = pd.read_csv(folder / "out" / "proteins.tsv", sep="\t")
    assert_named({name: table[name].to_numpy() for name in table})
    assert set(table.query("status == 'rejected'")["protein"]) == {first, second}
    assert json.loads((folder / "out" / "settings.json").read_text())["fasta"] == str(fasta)


def test_turnover_s_methods_claim_no_test_and_no_scaling_that_was_not_made(series):
    result = replace(series[1], conditions=["a", "b"], rejected=2)
    assert "t-test" not in turnover_methods(result).text and "2 measurements were" in turnover_methods(result).text
    assert "t-test" in turnover_methods(replace(result, proteins={"p_value": np.array([0.5])})).text
    result = replace(result, turnover_settings=tppquant.TurnoverSettings(reference="medium"))
    for mixing, said in (([1, 1], "each sample was scaled"), ([1, np.nan], "1 of the 2"), ([np.nan] * 2, "mixed 1:1")):
        samples = result.samples | {"cells_to_reference": np.array(mixing)}
        assert said in turnover_methods(replace(result, samples=samples)).text


def test_a_protein_that_was_seen_only_at_time_0_is_not_said_to_have_no_signal(series):
    proteins = series[1].proteins
    assert proteins["status"][proteins["protein"] == EARLY].tolist() == ["uninformative"]
