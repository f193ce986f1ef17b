"""The library's advice names the options of `tppquant`. The shims' users need it in XPRESS's flags."""

import re
from collections.abc import Sequence

from tppquant.errors import TppquantError

FLAGS = {
    "--spectra": "-d<dir>",
    "--label": "-n<sites>,<x>",
    "--scans": "-f<n>",
    "--min-probability": "-q<x>",
}
# XPRESS has nothing of the kind, so the advice names the command that has.
WITHOUT_FLAG = ("--ppm", "--jobs", "--reject")
_PHRASES = {
    "Name the label with --label (such as silac, dimethyl or n15), give its shifts (": "Give the label's shifts (",
    "Name the one to quantify with --label": "Give the shifts of the one to quantify with --label",
    "Choose with --label: ": "Give the shifts between two with --label, or choose with `tppquant peptides --label`: ",
    "Run `tppquant peptides` on it": "Run XPressPeptideParser on it",
}
# An option is a word of its own, which it is not in the name of a file.
_OPTION = re.compile(r"(?<![^\s(])(?<!tppquant peptides )(--[a-z-]+)(?=[.,;:)]?(?:\s|$))")
_NAMED_LABEL = re.compile(r"(?<![^\s(])--label (\S*[^\s.,;:)])")


def in_xpress_flags(message: str) -> str:
    for phrase, reworded in _PHRASES.items():
        message = message.replace(phrase, reworded)
    return _OPTION.sub(_flag, _NAMED_LABEL.sub(_label_flags, message))


def ignored_option_notes(words: Sequence[str], flags: dict[str, str]) -> list[str]:
    """XPRESS passes over what it does not know. Whoever types two dashes expects more than that."""
    options = (word.partition("=")[0] for word in words if word.startswith("--"))
    return [
        f"{option} is not a flag of this program, and is ignored; "
        + (f"use {flags[option]}." if option in flags else "-h lists its flags.")
        for option in options
    ]


def _flag(option: re.Match[str]) -> str:
    return f"`tppquant peptides {option[0]}`" if option[0] in WITHOUT_FLAG else FLAGS.get(option[0], option[0])


def _label_flags(option: re.Match[str]) -> str:
    from tppquant.labels.catalogue import named_label

    try:
        label = named_label(option[1])
    except TppquantError:  # the sentence goes on with an ordinary word
        return option[0]
    if len(label.channels) == 1:
        return "-l"
    if label.uniform_atom in ("15N", "13C"):
        return "-M" if label.uniform_atom == "15N" else "-O"
    if label.uniform_atom or len(label.channels) > 2 or len({at.site for at in label.sites}) < len(label.sites):
        return f"`tppquant peptides {option[0]}`"
    return " ".join(f"-n{at.site},{label.stated_shifts_da(at)[0]:.4f}" for at in label.sites)
