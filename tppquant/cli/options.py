"""Options that several commands share, and the `Settings` that they give."""

import argparse
import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

from tppquant.errors import TppquantError
from tppquant.settings import CHANNELS, METHOD_SETTINGS, USUAL_MAX_Q, Integration, Method, Settings

_POISSON_MODES = ("free", "filtered", "predetermined")


def add_measurement_options(parser: argparse.ArgumentParser) -> None:
    """The options that `settings_from` reads. One that is not given is left out, so that a settings file can set it."""
    group = parser.add_argument_group("measurement (an ordinary search needs none)", argument_default=argparse.SUPPRESS)
    add = group.add_argument
    add(
        "--label",
        metavar="NAME",
        help="a name (silac, dimethyl, mtraq, o18, n15, ...), masses (K=8.0142,R=10.0083), or none for label-free; "
        "default: recognised from the search",
    )
    add("--method", choices=get_args(Method), help="how areas are measured; default: auto")
    add("--scans", type=_scans, metavar="auto|N", help="N MS1 scans on each side of a PSM; default: auto, the elution")
    add("--integrate", choices=get_args(Integration), help="how the quadratic method joins scans; selects it")
    add("--ppm", type=positive_number, help="the mass tolerance; default: estimated from each run")
    about = f"the lowest probability of a PSM that is measured; default: {Settings.min_probability}"
    add("--min-probability", type=fraction, metavar="P", help=about)
    add(
        "--max-q",
        type=fraction,
        metavar="Q",
        help=f"the highest q-value of a PSM that is measured, and 1 for all; default: {USUAL_MAX_Q}, "
        "unless the search has only probabilities",
    )
    add(
        "--incorporation",
        action="append",
        metavar="SHARES|SEARCH|off",
        help="SILAC: the share of each residue that is labelled (0.97, K=0.97,R=0.95 or medium:K=0.96), the search of "
        "a labelled sample alone, or off for no correction; may be repeated; default: auto, measured in each run. "
        "18O: selects the poisson method, with the incorporation free, filtered, predetermined, given for K and R "
        "peptides (0.82,0.91), or measured on such a search",
    )
    about = "the share of the label's atoms that are heavy, as in 15N or 13C; default: estimated from each run"
    add("--enrichment", type=_enrichment, metavar="SHARE", help=about)
    add_decoy_options(add)
    add("--settings", type=Path, metavar="FILE", help="repeat a run from its settings.json; other options override it")


def add_decoy_options(add: Callable[..., Any]) -> None:
    about = "how decoy proteins' names {}, if the search does not say and it is no usual mark such as {}"
    add("--decoy-prefix", metavar="TEXT", default=argparse.SUPPRESS, help=about.format("begin", "rev_"))
    add("--decoy-suffix", metavar="TEXT", default=argparse.SUPPRESS, help=about.format("end", "_REVERSED"))


def add_pair_option(parser: argparse.ArgumentParser, role: str = "the XPRESS elements carry") -> None:
    about = f"of three channels or more, the two that {role}, such as medium/light; default: heavy/light"
    parser.add_argument("--pair", type=_pair, default=argparse.SUPPRESS, metavar="HEAVY/LIGHT", help=about)


def add_reference_channel_option(
    parser: argparse.ArgumentParser, role: str = "ratios are to; default: the lightest"
) -> None:
    about = f"of more than three channels, the one that {role}"
    parser.add_argument("--reference-channel", default=argparse.SUPPRESS, metavar="NAME", help=about)


def add_alone_option(parser: argparse.ArgumentParser) -> None:
    about = "the run is of one SILAC sample alone: give its label check, whatever it looks like"
    parser.add_argument("--alone", action="store_true", default=argparse.SUPPRESS, help=about)


def add_work_options(parser: argparse.ArgumentParser) -> None:
    """Those that `work_keywords` reads, and `--quiet`."""
    add = parser.add_argument
    add_reject_option(parser)
    add("--strict", action="store_true", help="fail, and write no result, if a run's checks of itself have a finding")
    about = "another folder to look for spectrum files in, or a timsTOF's .d itself; may be repeated"
    add("--spectra", type=Path, action="append", default=[], metavar="DIR", help=about)
    add_jobs_option(parser)
    add("--scheduler", metavar="ADDRESS", help="send runs to this Dask scheduler; needs tppquant[cluster]")
    add_quiet_option(parser)


def add_site_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("modified sites").add_argument
    add("--fasta", type=Path, metavar="FILE", help="the proteins that were searched; adds sites.tsv")
    about = f"the probability from which a site's place is sure; default: {Settings.min_localisation}"
    add("--min-localisation", "--min-localization", type=fraction, default=argparse.SUPPRESS, metavar="P", help=about)


def add_standards_option(parser: argparse.ArgumentParser) -> None:
    about = "a table of the spiked standards, with the columns peptide and amount_fmol; adds amounts"
    parser.add_argument("--standards", type=Path, metavar="FILE", help=about)


def add_reject_option(parser: argparse.ArgumentParser) -> None:
    about = "a table of peaks and peptides to leave out, as the report saves it"
    parser.add_argument("--reject", type=Path, metavar="FILE", help=about)


def add_jobs_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive_integer, metavar="N", help="how many cores to use; default: all")


def add_quiet_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def work_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """What `annotate_peptides`, `run`, `compare` and `turnover` all take from the command line."""
    reject = arguments.reject
    if not reject and "settings" in arguments:  # that of the run that is repeated
        from tppquant.formats.settings_file import read_reject_path

        reject = read_reject_path(arguments.settings)
    workers = {"jobs": arguments.jobs, "scheduler": arguments.scheduler}
    return workers | {"spectra_dirs": arguments.spectra, "reject": reject, "strict": arguments.strict}


def folder_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """`work_keywords`, and what else the commands that write a folder take."""
    # The library knows nothing of the files that `settings_from` may have read.
    read = list(map(Path, getattr(arguments, "incorporation", ())))
    read += [arguments.settings] if "settings" in arguments else []
    return work_keywords(arguments) | {"out": arguments.out, "report": not arguments.no_report, "also_read": read}


def written_paths(arguments: argparse.Namespace) -> dict[str, Path]:
    """Of a command that writes a folder, by their headings in the summary."""
    to_read = {"Workbook": arguments.out / "results.xlsx", "Report": arguments.out / "report.html"}
    return {"Results": arguments.out} | ({} if arguments.no_report else to_read)


def fasta_from(arguments: argparse.Namespace) -> Path | None:
    return _named_or_repeated(arguments.fasta, "fasta", arguments)


def standards_from(arguments: argparse.Namespace) -> Path | None:
    return _named_or_repeated(arguments.standards, "standards", arguments)


def _named_or_repeated(named: Path | None, key: str, arguments: argparse.Namespace) -> Path | None:
    """The file that was named, or else that of the run that is repeated."""
    if named or "settings" not in arguments:
        return named
    from tppquant.formats.settings_file import read_document

    stated = read_document(arguments.settings).get(key)
    return arguments.settings.parent / stated if isinstance(stated, str) else None


def typed_fields(kind: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of a dataclass of settings whose options were typed."""
    return {name: value for name, value in vars(arguments).items() if name in kind.__dataclass_fields__}


def settings_from(arguments: argparse.Namespace) -> Settings:
    """The defaults, then the settings file, then the options that were typed."""
    given = typed_fields(Settings, arguments)
    base = Settings()
    if "settings" in arguments:
        from tppquant.formats.settings_file import read_settings

        base = read_settings(arguments.settings)
    if given.keys() & {"pair", "reference_channel"}:  # the two go together, so neither is kept from an earlier run
        given = {"pair": Settings.pair, "reference_channel": None} | given
    texts = given.pop("incorporation", [])
    if texts and texts[-1] in _POISSON_MODES:
        given |= {"incorporation": texts[-1], "incorporation_k_r": None, "stated_incorporation": ()}
    for option, method in METHOD_SETTINGS.items():
        if option in given and given.get("method", "auto") == "auto":
            given["method"] = method
    if texts and texts[-1] not in _POISSON_MODES:
        given |= _incorporation(texts, given.get("label", base.label), arguments)
        if given["stated_incorporation"] and base.label == "o18":  # whose shares select its method
            given.setdefault("method", "auto")
    return dataclasses.replace(base, **given)


def _incorporation(texts: list[str], label: str | None, arguments: argparse.Namespace) -> dict[str, Any]:
    """What is stated later goes before what is stated earlier."""
    mode = "free"
    stated: list[tuple[Any, ...]] = []
    for text in texts:
        if text.lower() in ("auto", "off", "none"):
            mode, stated = "free" if text.lower() == "auto" else "off", []
        else:
            mode = "free"
            stated += _shares(text) or _from_search(text, label, arguments)
    return {"incorporation": mode, "incorporation_k_r": None, "stated_incorporation": tuple(stated)}


def _shares(text: str) -> list[tuple[Any, ...]]:
    """From "0.97", "0.97,0.95" for K and R, or "K=0.97,medium:R=95%". Empty for any other text."""
    parts = [part.strip().rpartition("=") for part in text.replace(";", ",").split(",")]
    try:
        shares = [float(number[:-1]) / 100 if number.endswith("%") else float(number) for _, _, number in parts]
    except ValueError:
        return []
    names = [
        ":".join(w.upper() if len(w) == 1 else w.lower() for w in map(str.strip, name.split(":"))) for name, *_ in parts
    ]
    names = ["K", "R"] if names == ["", ""] else names
    if not all(0.01 <= share <= 1 for share in shares) or len(set(names)) < len(names):
        raise TppquantError(
            f"--incorporation {text}: expected one or two numbers from 0.01 to 1, such as 0.97 or 97%, or one for "
            "each name, as in K=0.97,R=0.95"
        )
    return list(zip(names, shares, strict=True))


def _from_search(text: str, label: str | None, arguments: argparse.Namespace) -> tuple[tuple[Any, ...], ...]:
    if not text or not Path(text).exists():
        raise TppquantError(
            f"--incorporation {text}: no such file; expected auto, off, shares such as K=0.97,R=0.95, the search of a "
            "labelled sample alone or, for 18O, free or filtered"
        )
    from tppquant.pipeline.incorporation import incorporation_of

    return incorporation_of(text, label=label, spectra_dirs=arguments.spectra, jobs=arguments.jobs)


def _bounded(kind: type, allowed: Callable[[float], bool], wanted: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if allowed(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


positive_integer = _bounded(int, lambda value: value > 0, "a whole number over 0")
positive_number = _bounded(float, lambda value: 0 < value < math.inf, "a number over 0")
fraction = _bounded(float, lambda value: 0 <= value <= 1, "a number from 0 to 1")
_enrichment = _bounded(float, lambda value: 0.05 <= value <= 1, "a number from 0.05 to 1")


def _scans(text: str) -> int | None:
    return None if text == "auto" else _bounded(int, lambda value: value >= 0, "auto or a whole number")(text)


def _pair(text: str) -> tuple[str, str]:
    top, _, bottom = map(str.strip, text.lower().replace(",", "/").replace(":", "/").partition("/"))
    if not (top and bottom) or top == bottom:
        raise argparse.ArgumentTypeError(
            f"expected two of light, medium and heavy, as in medium/light, or of the label's own names, not {text!r}"
        )
    if not {top, bottom} <= {*CHANNELS}:
        return top, bottom
    heavier, lighter = sorted((top, bottom), key=CHANNELS.index, reverse=True)
    return heavier, lighter
