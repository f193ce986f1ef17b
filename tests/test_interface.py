"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.support.interface import describe

FIXTURES = Path(__file__).parents[1] / "fixtures"
# What `describe` gave on each of these releases. Never write one anew; a later release gets a file of its own.
RELEASES = {"d82c9b9": "format-1/interface.json", "a1aaadd": "interface-a1aaadd.json"}
PROMISED = {release: json.loads((FIXTURES / name).read_text("utf-8")) for release, name in RELEASES.items()}

pytestmark = pytest.mark.few_decoys


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize(
    ("release", "subject"), [(release, each) for release in PROMISED for each in PROMISED[release]]
)
def test_no_name_argument_flag_file_or_column_has_gone(today, release, subject):
    promised = PROMISED[release][subject]
    assert [each for each in today[subject] if each in promised] == promised
    assert not [each for each in today[subject] if each.endswith(" required") and each not in promised]


def test_launchers_that_were_installed_earlier_still_find_their_functions():
    from tppquant.cli.xpress import peptide_main, protein_main

    assert peptide_main(["-versioncheck"]) == protein_main(["-versioncheck"]) == 0
