"""The tutorial tells the truth about the demo."""

import re
from pathlib import Path

import pandas as pd
import pytest
from yardstick import SCENARIOS, simulate, write_run
from yardstick.scores import true_protein_ratios

import tppquant

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")


@pytest.mark.afresh
def test_the_tutorials_protein_is_called_as_changed_and_has_its_peptides(tmp_path):
    write_run(simulate(SCENARIOS["demo"]), tmp_path)
    result = tppquant.quantify(tmp_path / "interact.pep.xml", tmp_path / "interact.prot.xml")
    proteins, truth = pd.DataFrame(result.proteins).set_index("protein"), true_protein_ratios(tmp_path)
    name, true = re.search(r"^(sp\S+) +(\d+) ", TUTORIAL, re.MULTILINE).groups()
    assert truth[name] == float(true) and proteins.ci_low[name] < float(true) < proteins.ci_high[name]
    changed = proteins.index[proteins.q_value < 0.05]
    assert name in changed and sum(truth[each] == 1 for each in changed) <= 1 and not result.cautions
    own = set(result.peptides["peptide"][result.peptides["proteins"] == name])
    assert len(own) == 12 and own > set(re.findall(r"[Cc]hoose `([A-Z]+)`", TUTORIAL)) != set()
