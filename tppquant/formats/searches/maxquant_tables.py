"""MaxQuant's tables other than msms.txt. None can be quantified from, but a user may well try."""

# The headings that together tell each from the rest, and from msms.txt. The first that fits is meant.
_SIGNS = {
    "msmsScans.txt": {"raw file", "scan number", "identified", "scan event number"},
    "msScans.txt": {"raw file", "scan number", "cycle time", "ion injection time"},
    "allPeptides.txt": {"raw file", "min scan number", "max scan number"},
    "evidence.txt": {"raw file", "modified sequence", "ms/ms count"},
    "proteinGroups.txt": {"protein ids", "majority protein ids"},
    "table of modified sites": {"positions within proteins", "localization prob"},
    "peptides.txt": {"sequence", "amino acid before", "amino acid after", "leading razor protein"},
    "modificationSpecificPeptides.txt": {"sequence", "modifications", "unique (groups)", "evidence ids"},
    "summary.txt": {"raw file", "ms/ms submitted", "ms/ms identified"},
}


def other_table(header: list[str]) -> str:
    """Its name, or "" if these are the headings of none."""
    return next((name for name, signs in _SIGNS.items() if signs <= set(header)), "")
