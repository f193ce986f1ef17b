"""The two programs that TPP calls by name: `tppquant shims` makes launchers for these functions."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from tppquant import __version__
from tppquant.cli import guarded
from tppquant.cli.messages import print_notes, progress_bar
from tppquant.cli.xpress_advice import ignored_option_notes, in_xpress_flags
from tppquant.cli.xpress_flags import parse_flags
from tppquant.errors import TppquantError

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
        import tppquant.pipeline.peptides  # noqa: F401
    except ImportError as error:
        raise TppquantError(f"the installation is incomplete: {error}") from error
    print(f"testing {name} installation...  OK.")


def _peptides(pepxml: Path, words: list[str]) -> None:
    print_notes(ignored_option_notes(words, "peptides"))
    flags = parse_flags(words)

    from tppquant.cli.summary import print_summary
    from tppquant.formats.tpp.annotate_pepxml import count_xpress_results
    from tppquant.pipeline.peptides import annotate_peptides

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
