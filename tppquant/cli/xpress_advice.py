"""The library's advice names the options of `tppquant`. The shims' users need it in XPRESS's flags."""

import re
from collections.abc import Sequence

from tppquant.errors import TppquantError

_FLAGS = {
    "--spectra": "-d<dir>",
    "--label": "-n<sites>,<x>",
    "--scans": "-f<n>",
    "--min-probability": "-q<x>",
}
# XPRESS has nothing of the kind, so the advice names the command that has.
_COMMAND_OF = {"--ppm": "peptides", "--jobs": "peptides", "--reject": "peptides", "--pepxml-dir": "proteins"}
_PHRASES = {
    "Name the label with --label (such as silac, dimethyl or n15), give its shifts (": "Give the label's shifts (",
    "Name the one to quantify with --label": "Give the shifts of the one to quantify with --label",
    "Choose with --label: ": "Give the shifts between two with --label, or choose with `tppquant peptides --label`: ",
    "give all shifts with --label.": "give no label flag, so that the search decides, or one -n for each site.",
    "and any --ppm.": "and any -m.",
    "Run `tppquant peptides` on it": "Run XPressPeptideParser on it",
}
# An option is a word of its own, which it is not in the name of a file.
_OPTION = re.compile(r"(?<![^\s(])(?<!tppquant peptides )(--[a-z-]+)(?=[.,;:)]?(?:\s|$))")
_NAMED_LABEL = re.compile(r"(?<![^\s(])--label (\S*[^\s.,;:)])")


def in_xpress_flags(message: str) -> str:
    for phrase, reworded in _PHRASES.items():
        message = message.replace(phrase, reworded)
    return _OPTION.sub(_flag, _NAMED_LABEL.sub(_label_flags, message))


def ignored_option_notes(words: Sequence[str], command: str) -> list[str]:
    """XPRESS passes over what it does not know, but whoever typed these expects more. `command` is the shim's twin."""
    flags, notes = _FLAGS if command == "peptides" else {}, []
    for option in (word.partition("=")[0] for word in words if word.startswith("--")):
        advice = f"use {flags[option]}" if option in flags else f"`tppquant {command}` takes such options"
        notes.append(f"{option} is not a flag of this program, and is ignored; {advice}.")
    if flags and "-d" in words:
        notes.append("-d is ignored, because no folder is joined to it; leave out the space, as in -d/data.")
    return notes


def _flag(option: re.Match[str]) -> str:
    name = option[0]
    return f"`tppquant {_COMMAND_OF[name]} {name}`" if name in _COMMAND_OF else _FLAGS.get(name, name)


def _label_flags(option: re.Match[str]) -> str:
    from tppquant.labels.catalogue import named_label

    try:
        label = named_label(option[1])
    except TppquantError:  # the sentence goes on with an ordinary word
        return option[0]
    if len(label.channels) == 1:
        return "-l"
    if label.uniform_atom:
        return "-M" if label.uniform_atom == "15N" else "-O"
    if len(label.channels) > 2 or len({at.site for at in label.sites}) < len(label.sites):
        return f"`tppquant peptides {option[0]}`"
    return " ".join(f"-n{at.site},{label.stated_shifts_da(at)[0]:.4f}" for at in label.sites)
