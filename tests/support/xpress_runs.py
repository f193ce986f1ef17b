"""The two XPRESS programs on a simulated run, and what they wrote."""

import numpy as np

from tests.support.documents import elements
from tppquant.cli.xpress import peptide_main, protein_main

PEPXML, PROTXML = "interact.pep.xml", "interact.prot.xml"


def peptides(folder, *flags, name=PEPXML):
    """The attributes of each XPRESS result, by spectrum."""
    assert peptide_main([str(folder / name), *flags]) == 0
    return peptide_results(folder / name)


def peptide_results(path):
    results = elements(path, "xpressratio_result") + elements(path, "xpresslabelfree_result")
    return {next(each.iterancestors("{*}spectrum_query")).get("spectrum"): dict(each.attrib) for each in results}


def protein_step(folder, *flags, name=PROTXML):
    """The attributes of each XPRESS result, by protein."""
    assert protein_main([str(folder / name), *flags]) == 0
    return protein_results(folder / name)


def protein_results(path):
    results = elements(path, "XPressRatio")
    return {each.getparent().getparent().get("protein_name"): dict(each.attrib) for each in results}


def numbers(results, name):
    return np.array([float(result[name]) for result in results.values()])


def edit(path, change):
    path.write_text(change(path.read_text()))
