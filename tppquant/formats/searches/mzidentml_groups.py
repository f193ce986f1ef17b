"""The protein groups of an mzIdentML."""

import re
from typing import NamedTuple

from tppquant.formats.searches.mzidentml_search import TRUE
from tppquant.formats.xml.tags import Block

_REPRESENTATIVE = {"MS:1002403", "MS:1001591"}  # the second is "anchor protein", from before version 1.2
_LEADING, _GROUP_PASSES = "MS:1002401", "MS:1002415"
_FOLLOWING = {"MS:1002402", "MS:1001596", "MS:1001597", "MS:1001598", "MS:1001599"}  # not leading, subset, subsumable


class Member(NamedTuple):
    name: str
    passes: bool
    terms: frozenset[str]


Group = list[Member]


def read_group(block: Block, tag: re.Match[str], proteins: dict[str, str]) -> Group:
    members, after, end = [], tag.end(), block.element_end(tag)
    for member in block.find("ProteinDetectionHypothesis", tag.end(), end):
        given, after = block.attributes(member), block.element_end(member)
        terms = frozenset(
            block.attributes(each).get("accession", "") for each in block.find("cvParam", member.end(), after)
        )
        name = proteins.get(given.get("dBSequence_ref", ""), given.get("id", ""))  # idconvert has only the id
        members.append(Member(name, given.get("passThreshold") in TRUE, terms))
    own = map(block.attributes, block.find("cvParam", after, end))
    if verdict := next((each.get("value", "") for each in own if each.get("accession") == _GROUP_PASSES), ""):
        passes = verdict.lower() in TRUE
        if not passes or not any(member.passes for member in members):
            return [member._replace(passes=passes) for member in members]
    return members


def protein_groups(groups: list[Group]) -> tuple[tuple[str, ...], ...]:
    """The proteins that pass, those that a representative stands for together and after it.

    A group without one may be a cluster of distinct proteins, as ProteinProphet's are, so its members stay apart.
    """
    judged = any(
        member.passes for group in groups for member in group
    )  # some writers apply no threshold, and say "false"
    entries: list[tuple[str, ...]] = []
    for group in groups:
        members = [member for member in group if member.passes or not judged]
        first = [member.name for member in members if member.terms & _REPRESENTATIVE][:1]
        names = [member.name for member in members if _LEADING in member.terms or not member.terms & _FOLLOWING]
        entries += [tuple(dict.fromkeys(first + names))] if first else [(name,) for name in names]
    return tuple(dict.fromkeys(entries))
