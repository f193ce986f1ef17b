"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.support.interface import describe

# What `describe` gave on commit d82c9b92d621239b02caec005112b041311f88f8. Never write it anew.
PROMISED = json.loads((Path(__file__).parents[1] / "fixtures" / "format-1" / "interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize("subject", PROMISED)
def test_no_name_argument_flag_file_or_column_has_gone(today, subject):
    assert [each for each in today[subject] if each in PROMISED[subject]] == PROMISED[subject]
    assert not [each for each in today[subject] if each.endswith(" required") and each not in PROMISED[subject]]


def test_launchers_that_were_installed_earlier_still_find_their_functions():
    from tppquant.cli.xpress import peptide_main, protein_main

    assert peptide_main(["-versioncheck"]) == protein_main(["-versioncheck"]) == 0
