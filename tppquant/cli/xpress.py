"""The two programs that TPP calls by name: `tppquant shims` makes launchers for these functions.

XPRESS's flags are read as the `Settings` that their users intend, and stand for `tppquant`'s options in any advice.
"""

import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tppquant import __version__
from tppquant.cli import guarded
from tppquant.cli.messages import print_notes, progress_bar
from tppquant.errors import TppquantError
from tppquant.settings import Settings, XpressStyle

_PEPTIDE_USAGE = """\
usage: XPressPeptideParser FILE.pep.xml [flags]

Writes light/heavy ratios into the file. No flag is needed. A value is joined to its flag: -m10.

  -n<sites>,<x>  heavy minus light mass of residues, or n and c for the termini; default: from the search
  -M, -O         15N or 13C labelling (also -N, -P)
  -l             label-free
  -m<x>          upper bound on the estimated tolerance, in m/z
  -a             read -m as ppm
  -b             let the partners elute apart
  -f[n], -F[n]   n MS1 scans on each side of the PSM, or of the apex; default: the whole elution
  -c<n>          fewest MS1 scans with signal
  -p<n>          isotope peaks that are always read after the first
  -q<x>          lowest PeptideProphet probability; default: 0.5
  -L, -H         print ratios with light, or heavy, held at 1
  -i             add apex intensities
  -d<dir>        another folder with spectra"""

_PROTEIN_USAGE = """\
usage: XPressProteinRatioParser FILE.prot.xml [-i]

Writes light/heavy ratios into the file, from those in the pepXML that it names.

  -i  use apex intensities instead of areas"""

_DEFAULT_SCANS = 5
_HELD_AT_ONE: dict[str, Any] = {"L": "light", "H": "heavy", "": "larger"}
_METABOLIC = {"M": "n15", "N": "n15", "O": "c13", "P": "c13"}
_FLAGS = {"--spectra": "-d<dir>", "--label": "-n<sites>,<x>", "--scans": "-f<n>", "--min-probability": "-q<x>"}
# XPRESS has nothing of the kind, so the advice names the command that has.
_COMMAND_OF = dict.fromkeys(("--ppm", "--jobs", "--reject", "--incorporation", "--enrichment", "--alone"), "peptides")
_COMMAND_OF |= {"--reference-channel": "peptides", "--pepxml-dir": "proteins", "--standards": "run"}
_PHRASES = {
    "Name the label with --label (such as silac, dimethyl or n15), give its shifts (": "Give the label's shifts (",
    "Name the one to quantify with --label": "Give the shifts of the one to quantify with --label",
    "give all shifts with --label.": "give no label flag, so that the search decides, or one -n for each site.",
    "and any --ppm.": "and any -m.",
    "Run `tppquant peptides` on it": "Run XPressPeptideParser on it",
}
# An option is a word of its own, which it is not in the name of a file.
_OPTION = re.compile(r"(?<![^\s(])(?<!tppquant peptides )(--[a-z-]+)(?=[.,;:)]?(?:\s|$))")
_NAMED_LABEL = re.compile(r"(?<![^\s(])--label (\S*[^\s.,;:)])")


def peptide_main(argv: Sequence[str] | None = None) -> int:
    return _main("XPressPeptideParser", _PEPTIDE_USAGE, _peptides, argv)


def protein_main(argv: Sequence[str] | None = None) -> int:
    return _main("XPressProteinRatioParser", _PROTEIN_USAGE, _proteins, argv)


def _main(program: str, usage: str, step: Callable[[Path, list[str]], None], argv: Sequence[str] | None) -> int:
    words = [word for word in (sys.argv[1:] if argv is None else argv) if word != "XML_ONLY"]
    name = f"{program} (tppquant {__version__})"
    if "-versioncheck" in words:
        print(name)
        return 0
    if "-installtest" in words:
        return guarded(lambda: _test_installation(name), program)
    if not words or any(word.startswith(("-h", "--help")) for word in words):
        print(f"{name}\n{usage}")
        return 1

    def run() -> None:
        if words[0].startswith("-") and not Path(words[0]).exists():
            raise TppquantError(f"the file comes first, before {words[0]}")
        try:
            step(Path(words[0]), words[1:])
        except KeyboardInterrupt as interrupt:  # during the imports, the library cannot name the file yet
            raise KeyboardInterrupt(str(interrupt) or f"{words[0]}: interrupted") from None
        except TppquantError as error:
            raise TppquantError(in_xpress_flags(str(error))) from None

    return guarded(run, program)


def _test_installation(name: str) -> None:
    try:
        import tppquant.engine.psms
        import tppquant.pipeline.quantify  # noqa: F401
    except ImportError as error:
        raise TppquantError(f"the installation is incomplete: {error}") from error
    print(f"testing {name} installation...  OK.")


def _peptides(pepxml: Path, words: list[str]) -> None:
    print_notes(ignored_option_notes(words, "peptides"))
    flags = parse_flags(words)

    from tppquant.cli.summary import print_summary
    from tppquant.formats.tpp.annotate_pepxml import count_xpress_results
    from tppquant.pipeline.quantify import annotate_peptides

    with progress_bar("PSMs") as progress:
        result = annotate_peptides(
            pepxml,
            settings=replace(flags.settings, max_q=1.0),  # XPRESS knows no filter but the probability
            spectra_dirs=[folder for folder in flags.spectra_dirs if folder.is_dir()],  # scripts outlive folders
            style=flags.style,
            jobs=None,
            progress=progress,
        )
    print_summary(replace(result, notes=list(map(in_xpress_flags, result.notes))), {"Annotated": pepxml})
    print(f" Total: {count_xpress_results(result.psms, len(result.channels) == 1)}")


def _proteins(protxml: Path, words: list[str]) -> None:
    from tppquant.cli.summary import print_summary
    from tppquant.pipeline.proteins import annotate_proteins

    print_notes(ignored_option_notes(words, "proteins"))
    result = annotate_proteins(protxml, intensities=any(word.startswith("-i") for word in words))
    print_summary(replace(result, notes=list(map(in_xpress_flags, result.notes))), {"Annotated": protxml})


class PeptideFlags(NamedTuple):
    settings: Settings
    style: XpressStyle
    spectra_dirs: tuple[Path, ...]


def parse_flags(words: Sequence[str]) -> PeptideFlags:
    """Only the letter after the dash selects a flag. Unknown flags and stray words are ignored, as XPRESS does."""
    flags = [(word[1], word[2:]) for word in words if word.startswith("-") and len(word) > 1]
    last = dict(flags)
    given: dict[str, Any] = {"label": _label(flags), "separate_elution": "b" in last}
    if "m" in last:
        name, usual = ("max_ppm", "-m10") if "a" in last else ("max_mz", "-m0.05")
        given[name] = _number("m", last["m"], 1e-9, math.inf, usual)
    if "c" in last and "l" not in last:
        given["min_scans"] = max(1, int(_number("c", last["c"], 0, 1e6, "-c5")))
    if "p" in last:
        given["min_isotopes"] = 1 + int(_number("p", last["p"], 0, 9, "-p2"))
    if "q" in last:
        given["min_probability"] = _number("q", last["q"], 0, 1, "-q0.9")
    if (window := _latest(flags, "fF")) and "b" not in last:
        given["scans"] = int(_number(window, last[window] or str(_DEFAULT_SCANS), 0, 1e6, f"-{window}5"))
        given["scans_around"] = "psm" if window == "f" else "apex"
    style = XpressStyle(held_at_one=_HELD_AT_ONE[_latest(flags, "LH")], intensities="i" in last)
    return PeptideFlags(Settings(**given), style, (Path(last["d"]),) if last.get("d") else ())


def _latest(flags: list[tuple[str, str]], letters: str) -> str:
    return next((letter for letter, _ in reversed(flags) if letter in letters), "")


def _label(flags: list[tuple[str, str]]) -> str | None:
    shifts: dict[str, str] = {}
    for value in (value for letter, value in flags if letter == "n"):
        sites, comma, mass = value.partition(",")
        if not (sites.isalpha() and comma):
            raise TppquantError(f"-n{value}: expected sites, a comma and a mass, as in -nK,8.0142")
        _number(f"n{sites},", mass, -math.inf, math.inf, "-nK,8.0142")
        # The mass stays text: its number of decimals says how far it may have been rounded.
        shifts |= {site if site in "nc" else site.upper(): mass for site in sites}
    if _latest(flags, "l"):
        return "none"
    if metabolic := _latest(flags, "".join(_METABOLIC)):
        return _METABOLIC[metabolic]
    return ",".join(f"{site}={mass}" for site, mass in shifts.items() if float(mass)) or None


def _number(flag: str, text: str, lowest: float, highest: float, example: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise TppquantError(f"-{flag}{text}: expected a number joined to the flag, as in {example}") from None
    if not (math.isfinite(value) and lowest <= value <= highest):
        raise TppquantError(f"-{flag}{text}: the number is out of range; a usual one is {example}")
    return value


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
