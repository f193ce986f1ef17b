"""What the engines' scores and marks of decoys mean, by the names that pepXML and mzIdentML give them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import nan

from tppquant.identifications.decoys import DecoyMarks
from tppquant.identifications.table import Localisation

# Any score ranks decoys fairly, so the order only decides how many PSMs pass. The sign makes higher better.
_RANKING = {
    **dict.fromkeys(("pep", "posteriorerrorprobability", "combinedfdrscore", "fdrscore", "specevalue", "pvalue"), -1),
    **dict.fromkeys(("peptidescore", "10lgp", "hyperscore", "mvh", "ionscore", "amandascore", "xcorrscore"), 1),
    **dict.fromkeys(("xcorr", "psmscore", "score", "fval", "peptideshakerpsmscore"), 1),
}
_MEANINGS = {
    **dict.fromkeys(("qvalue", "percolatorqvalue", "targetdecoypsmqvalue"), "q_value"),
    **dict.fromkeys(("expect", "evalue", "expectvalue", "expectationvalue"), "expect"),
}
_PROBABILITIES = ("psm-level probability", "scaffold:peptide probability", "peptideprophet probability")
_ORDER = {name: place for place, name in enumerate(_RANKING)}

_DECOY_PREFIX = re.compile("(?i)(?:config: )?decoy[-_ ]?(?:prefix|tag)")
_PLAIN_PATTERN = re.compile(r"\^([\w#:-]+)(?:\.\*)?\$?|(?:\^?\.\*)?([\w#:-]+)\$")
_PIECE = re.compile(r"([A-Za-z]*)\(([01](?:[.,]\d*)?(?:[eE]-\d+)?)\)")
_SHIFT = re.compile(r"[+-]?\d+\.\d+")


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> tuple[str, int, int]:
    """The column of `Identifications` that a score belongs in, or ""; its sign; and its rank among its kind."""
    if name.casefold() in _PROBABILITIES:
        return "probability", 1, 0
    plain = re.sub(r"^psm-level|[^a-z0-9]", "", name.casefold().rpartition(":")[2])
    if plain in _RANKING:
        return "score", _RANKING[plain], _ORDER[plain]
    # One that a later step has added is the better.
    return _MEANINGS.get(plain, ""), 1, not name.casefold().startswith(("percolator", "psm-level"))


def declared_marks(parameters: Mapping[str, str]) -> DecoyMarks:
    """From a search's parameters, by their names. Of a regular expression only a plain prefix or suffix is taken."""
    marks = DecoyMarks()
    for name, value in parameters.items():
        if _DECOY_PREFIX.fullmatch(name):
            marks = marks.joined(DecoyMarks.of(value.strip()))
        elif name == "decoy DB accession regexp" and (found := _PLAIN_PATTERN.fullmatch(value)):
            marks = marks.joined(DecoyMarks.of(found[1] or "", found[2] or ""))
    return marks


def read_localisation(text: str, shift_da: float) -> Localisation:
    """As PTMProphet, FragPipe and MaxQuant all write it: n(0.1)GS(0.101)DRT(0.899)K."""
    found, position = [], 0
    for letters, probability in _PIECE.findall(text[:50_000]):
        position += len(letters.removeprefix("n"))  # which leaves the N-terminus at 0, and puts "c" after the last
        found.append((shift_da, position, min(float(probability.replace(",", ".")), 1.0)))
    return tuple(found)


def shift_in(name: str) -> float:
    """Of a name such as PTMProphet_STY79.9663 or STY:79.9663; NaN if it has none."""
    return float(found[0]) if (found := _SHIFT.search(name[:200])) else nan
