"""Finds the files that a search or a protXML names, wherever they have moved to."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from os import PathLike
from pathlib import Path

from tppquant.errors import TppquantError

AnyPath = str | PathLike[str]

_SPECTRA = (".mzML", ".mzXML", ".mzML.gz", ".mzXML.gz")
_LOWER_CASE = tuple(suffix.lower() for suffix in _SPECTRA)
_UNREADABLE = (".raw", ".d", ".wiff", ".wiff2", ".mz5", ".mzMLb", ".baf", ".tdf", ".lcd")
TIMS_FILES = ("analysis.tdf", "analysis.tdf_bin")  # what is read of a timsTOF's .d folder
_OTHER_D_FOLDERS = {
    "analysis.tsf": "it was recorded without ion mobility (analysis.tsf)",
    "analysis.baf": "it was recorded without ion mobility (analysis.baf)",
    "AcqData": "it is Agilent's",
}
_ITSELF = "/."  # after a .d folder's name: the folder, even if an mzML has that name too
_INSIDE_FOLDER = re.compile(r"(?<=\.d)/+(?:analysis\.(?:tdf|tdf_bin|tsf|baf)|\.)?$", re.IGNORECASE)
_KNOWN_SUFFIX = re.compile(
    r"(?:[._](?:xt|tandem|t)\.xml|\.(?:pep|prot)\.xml|_(?:un)?calibrated|_dta\.txt"
    r"|\.(?:gz|mzml|mzxml|mzdata|mgf|[bc]?ms2|dta|pkl|dat|raw|d|wiff2?|mz5|mzmlb|mzid|pepxml|tandem|xml))$",
    re.IGNORECASE,
)


def folders_of(given: Sequence[AnyPath] | AnyPath) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else list(map(Path, given))


def path_of(given: AnyPath | None) -> Path | None:
    return None if given is None else Path(given)


def find_spectra(
    recorded: str, format_hint: str, search_path: Path, folders: Sequence[Path] = ()
) -> tuple[Path, list[str]]:
    """The spectra of one run, and notes for the user. `recorded` is the name that the search gives them."""
    places, name = _places(recorded, _homes(search_path), folders)
    stems = list(_stems(name or search_path.name))
    if found := next(iter(spectra_named(recorded, format_hint, search_path, folders)), None):
        notes = [f"{search_path.name}: a run has no base_name or other name, so {found.name} was taken for it."]
        return found, [] if name else notes
    for place in places:
        if found := _first_present(place, [stem + suffix for stem in stems for suffix in _UNREADABLE], folders=True):
            raise TppquantError(conversion_advice(found))
    tried = "".join(f"\n  {place / stem}" for stem in stems for place in places)
    raise TppquantError(
        f"{search_path}: the spectra of run {recorded or stems[-1]!r} were not found. "
        f"Name their folder with --spectra. Tried, with {', '.join(_SPECTRA)}, .d in any letter case:{tried}"
    )


def spectra_named(recorded: str, format_hint: str, search_path: Path, folders: Sequence[Path]) -> list[Path]:
    """Every file that the name fits. The first is the one that `find_spectra` takes."""
    places, name = _places(recorded, _homes(search_path), folders)
    stems = list(_stems(name or search_path.name))
    itself = _tims_named(stems, places) if recorded.endswith(_ITSELF) else ()
    return _distinct(chain(itself, _named(stems, format_hint, places, folders)))


def exact_name(path: Path) -> str:
    """The name by which `find_spectra` takes these very spectra."""
    return f"{path}{_ITSELF}" if tims_folder(path) == path else str(path)


def spectra_named_plainer(recorded: str, search_path: Path, folders: Sequence[Path]) -> list[Path]:
    """Those named as a beginning of it, the longest first: programs add to a name, as in run-calib or run_Q1."""
    name, places = run_name(recorded), _places(recorded, _homes(search_path), folders)[0]
    stems = [name[: found.start()] for found in re.finditer(r"(?<=[^-_. ])[-_. ]", name[:255])][::-1]
    return _distinct(_named(stems, "", places, folders))


def spectra_nearby(search_path: Path, folders: Sequence[Path]) -> list[Path]:
    """All that lie beside the search or in these folders. Of those with one name, only the first."""
    found = {run_name(folder.name): folder for folder in _tims_among(folders)}
    places = _places("", _homes(search_path), folders)[0]
    paths = [place / name for place in places for same in _listed(place).values() for name in same]
    for path in paths:
        if path.name.lower().endswith(_LOWER_CASE):
            found.setdefault(run_name(path.name), path)
    for folder in _tims_among(path for path in paths if path.suffix.lower() == ".d"):
        name = run_name(folder.name)
        if name not in found or "calibrated." in found[name].name.removeprefix(name):  # MSFragger's MS2 spectra
            found[name] = folder
    return list(found.values())


def _named(stems: list[str], format_hint: str, places: list[Path], folders: Sequence[Path]) -> Iterator[Path]:
    """The closest name anywhere beats a shortened one: "run.1" must not settle for "run.mzML".

    A .d folder comes last, unless it is itself one of the user's `folders`.
    """
    chosen = _tims_among(folders)
    yield from (folder for stem in stems for folder in chosen if _folded(folder.name) == _folded(f"{stem}.d"))
    suffixes = sorted(_SPECTRA, key=lambda suffix: "mzxml" in format_hint.lower() and "mzXML" not in suffix)
    for stem in stems:
        names = [stem + suffix for suffix in suffixes] + [stem] * stem.lower().endswith(_LOWER_CASE)
        for place in places:
            yield from filter(None, (_first_present(place, [name]) for name in names))
    yield from _tims_named(stems, places)


def _tims_named(stems: list[str], places: list[Path]) -> list[Path]:
    found = (_first_present(place, [f"{stem}.d"], folders=True) for stem in stems for place in places)
    return _tims_among(filter(None, found))


def _tims_among(paths: Iterable[Path]) -> list[Path]:
    return [Path(path).absolute() for path in paths if tims_folder(Path(path)) == Path(path)]


def tims_folder(path: Path) -> Path | None:
    """The timsTOF run that this path is, or is one of the two files of. It need not be complete."""
    folder = path.parent if path.name in TIMS_FILES else path
    return folder if any(os.path.isfile(folder / name) for name in TIMS_FILES) else None  # noqa: PTH113 (it never raises)


def files_of(path: Path) -> list[Path]:
    """Those that are read for this input: the file itself, or two in a .d folder."""
    return [folder / name for name in TIMS_FILES] if (folder := tims_folder(path)) else [path]


def _distinct(paths: Iterable[Path]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in paths:
        found.setdefault(os.path.realpath(path), path)
    return list(found.values())


def run_name(recorded: str) -> str:
    """A spectrum file's name without its folder and its endings."""
    return list(_stems(plain_path(recorded).rpartition("/")[2]))[-1]


def plain_path(recorded: str) -> str:
    """With forward slashes. A path into a .d folder names the folder."""
    return _INSIDE_FOLDER.sub("", recorded.strip().replace("\\", "/"))


def find_source(recorded: str, beside: Path, folders: Sequence[Path] = ()) -> Path:
    """The pepXML that a protXML names. `beside` is the protXML, or its folder."""
    places, name = _places(recorded, [beside] if beside.is_dir() else _homes(beside), folders)
    for place in places:
        if found := _first_present(place, [name, name + ".gz", name.removesuffix(".gz")]):
            return found
    tried = "".join(f"\n  {place / name}" for place in places)
    raise TppquantError(
        f"{beside}: its source file {recorded!r} was not found. "
        f"Put it beside the protXML, or name its folder with --pepxml-dir. Tried:{tried}"
    )


def needs_conversion(path: Path) -> bool:
    return path.suffix.lower() in map(str.lower, _UNREADABLE)


def conversion_advice(path: Path) -> str:
    cause = "vendor raw files, mz5 and mzMLb cannot be read"
    if path.suffix.lower() == ".d":
        causes = (cause for name, cause in _OTHER_D_FOLDERS.items() if names_like(path, name))
        cause = f"{next(causes, 'analysis.tdf is missing')}, and only a timsTOF's .d folder with mobility can be read"
    return f"{path}: {cause}. Convert it to mzML first, with ProteoWizard: {msconvert_command(path)}"


def msconvert_command(path: Path) -> str:
    """Unless they are combined, a frame's mobility scans become a thousand spectra."""
    return f'msconvert "{path.name}" --mzML --zlib' + " --combineIonMobilitySpectra" * (path.suffix.lower() == ".d")


def _places(recorded: str, homes: list[Path], folders: Sequence[Path]) -> tuple[list[Path], str]:
    """The folders to look in, best first, and the recorded path's last component."""
    folder, slash, name = plain_path(recorded).rpartition("/")
    written = folder + slash if _may_follow(folder + slash, homes[0]) else ""
    places = [place for base in (*homes, *map(Path, folders)) for place in (base / written, base)]
    if name and written == folder + slash:
        places.append(Path(written))  # from the working directory, as XPRESS has it
    # Absolute, because workers may have another working directory.
    return list(dict.fromkeys(place.absolute() for place in places)), name


def _may_follow(folder: str, home: Path) -> bool:
    if os.name != "nt":
        return not re.match(r"[A-Za-z]:", folder)
    # A file must not make us contact a host that the user did not name.
    return not folder.startswith("//") or Path(folder).drive.lower() == home.absolute().drive.lower()


def _homes(path: Path) -> list[Path]:
    """A file's folder, and that of its target if it is a link."""
    return [path.parent, Path(os.path.realpath(path)).parent] if path.is_symlink() else [path.parent]


def _stems(name: str) -> Iterator[str]:
    """The name as it stands, then with one known suffix after another taken off."""
    yield name
    while (shorter := _KNOWN_SUFFIX.sub("", name)) not in (name, ""):
        yield (name := shorter)


def _first_present(folder: Path, names: Iterable[str], folders: bool = False) -> Path | None:
    for name in names:
        for path in (folder / each for each in (name, *names_like(folder, name))):
            if os.path.isfile(path) or (folders and os.path.isdir(path)):  # noqa: PTH112, PTH113 (these never raise)
                return path
    return None


def names_like(folder: Path, name: str) -> list[str]:
    """Those in the folder that differ from it in letter case at most."""
    return _listed(folder).get(_folded(name), [])


def _listed(folder: Path) -> dict[str, list[str]]:
    try:
        return _listing(folder, folder.stat().st_mtime_ns)
    except (OSError, ValueError):
        return {}


@lru_cache(maxsize=16)
def _listing(folder: Path, changed_ns: int) -> dict[str, list[str]]:
    """Cached, because a study asks the same folder for each of its runs."""
    listing: dict[str, list[str]] = {}
    for name in sorted(path.name for path in folder.iterdir()):
        listing.setdefault(_folded(name), []).append(name)
    return listing


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()  # macOS stores accents decomposed
