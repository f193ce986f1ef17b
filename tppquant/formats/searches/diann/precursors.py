"""A report has a row for each channel of a precursor. Here they become one, in the channel that was best identified."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import count
from typing import NamedTuple, TypeVar

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.errors import TppquantError
from tppquant.formats.searches.diann.masses import Form, says_its_mass
from tppquant.formats.searches.diann.sequences import Tagged, read_sequence
from tppquant.formats.tables.cells import MISSING, plain_counter
from tppquant.formats.tables.reader import Columns
from tppquant.settings import USUAL_MAX_Q

Key = TypeVar("Key", bound=Hashable)
_SAME_MZ = 0.1


class Forms(NamedTuple):
    """The distinct peptides of a report, and those in each channel."""

    peptides: list[Tagged]
    forms: list[Form]
    peptide: np.ndarray  # for each form, which of `peptides`
    form: np.ndarray  # for each row, which of `forms`
    tag: str  # the label's name, if the sequences tell it


def distinct(values: Sequence[Key] | np.ndarray) -> tuple[list[Key], np.ndarray]:
    """In the order in which they first come, and each value's place among them."""
    places = dict(zip(dict.fromkeys(values), count(), strict=False))
    return list(places), np.fromiter(map(places.__getitem__, values), np.int64, len(values))


def combined(*numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each combination of these counts, and each row's place among the combinations."""
    key = np.zeros(len(numbers[0]), np.int64)
    for column in numbers:
        if key.max(initial=0) > 2**31:
            key = np.unique(key, return_inverse=True)[1]
        key = key * (int(column.max(initial=0)) + 1) + column
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def read_forms(table: Columns) -> Forms:
    texts: list[str]
    names: list[str]
    (texts, text), (names, name) = distinct(table["sequence"]), distinct(table["channel"])
    read = list(map(read_sequence, texts))
    peptides, peptide = distinct([each[0] for each in read])
    names = ["" if each.casefold() in MISSING else plain_counter(each) for each in names]
    first, form = combined(text, name, table["decoy"])
    # A decoy may have been given its target's m/z.
    mass_da = np.where(table["decoy"], np.nan, (table["mz"] - PROTON_DA) * table["charge"])[first]
    own = zip(text[first].tolist(), name[first].tolist(), np.where(mass_da > 0, mass_da, np.nan).tolist(), strict=True)
    forms = [Form(peptides[peptide[at]], read[at][2] or names[named], da) for at, named, da in own]
    return Forms(peptides, forms, peptide[text[first]], form, _commonest(each[1] for each in read))


def _commonest(names: Iterable[str]) -> str:
    given = list(filter(None, names))
    return max(sorted(set(given)), key=given.count, default="")


def check_channels_are_named(table: Columns, found: Forms, file: np.ndarray) -> None:
    """Without a channel, a precursor has one row in a run. Tables that were pasted together may repeat it as it is."""
    if any(form.channel for form in found.forms):
        return
    first, precursor = combined(file, found.peptide[found.form], table["charge"].astype(int), table["decoy"])
    first = first[precursor]
    own_tag = np.array([any(not says_its_mass(name) for _, name in form.peptide.tags) for form in found.forms])
    differs = np.abs(table["mz"] - table["mz"][first]) > _SAME_MZ
    differs |= own_tag[found.form] & (np.nan_to_num(table["quantity"]) != np.nan_to_num(table["quantity"][first]))
    if differs.any():
        row = int(differs.argmax())
        lack = "its column `Channel` is empty" if "channel" in table.headings else "it has no column `Channel`"
        raise TppquantError(
            f"{table.path}: {lack}, but rows {table.rows[first[row]]} and {table.rows[row]} seem to be two channels of "
            "one precursor. Give the report as DIA-NN wrote it."
        )


def best_rows(
    table: Columns, rows: np.ndarray, precursor: np.ndarray, q_value: np.ndarray, weight_rank: np.ndarray
) -> np.ndarray:
    """Of these `rows`, one for each precursor, in the report's order. The other arrays have a value for each of them.

    A channel that is sure goes before one that is not; among the sure ones the strongest, and then the lightest.
    """

    def doubt(q: np.ndarray) -> np.ndarray:
        return np.fmax(q, USUAL_MAX_Q)

    keys = (
        weight_rank,
        np.nan_to_num(table["translated_q"][rows]),
        -np.nan_to_num(table["quantity"][rows]),
        doubt(table["channel_q"][rows]),
        doubt(q_value),
        precursor,
    )
    order = np.lexsort([key for key in keys if key.min() < key.max()] or [precursor])
    return np.sort(order[np.r_[True, np.diff(precursor[order]) != 0]])
