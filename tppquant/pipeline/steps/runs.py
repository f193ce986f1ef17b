"""Which spectrum file each PSM is of, where its search leaves that open or names a file that cannot be the one."""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import islice
from pathlib import Path, PureWindowsPath

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.find import exact_name, plain_path, run_name, spectra_named, spectra_named_plainer, spectra_nearby
from tppquant.formats.searches import is_pepxml
from tppquant.formats.spectra.files import read_spectrum_file
from tppquant.identifications.table import Identifications, Search
from tppquant.spectra.locate import locate_psms
from tppquant.table import numbered, rows_by_group, text_column
from tppquant.wording import counted

_MOST_FILES_TRIED = 48  # each has to be read
_SPECTRA_WITHOUT_MS1 = 2000  # in a row, which no cycle has
_UNPROVEN_SHARE = 0.02  # of the PSMs, as few as any run may leave
_FEWEST_OF_A_FILE = 10
_FEWEST_TITLES = 20  # above which names that hardly recur are no runs
_LISTED = 3


def settle_runs(psms: Identifications, folders: Sequence[Path], hints: Sequence[str] = ()) -> Identifications:
    """The same rows, each under a search that names its true file. What cannot be found is left for `find_runs`.

    Spectra are read only where names alone do not decide. `hints` are runs that the user says the search holds.
    """
    files = _Files(psms, folders, hints)
    recorded = np.array([search.spectra for search in psms.searches], object)[psms.search]
    settled = recorded.copy()
    for search, rows in psms.by_search():
        settled[rows] = files.of_search(search, rows) if run_name(search.spectra) else files.of_unnamed(rows)
    if ((settled != recorded) | (settled == "")).any() and not is_pepxml(psms.path):
        psms = replace(psms, spectrum=_renamed(psms, recorded, settled))
    if (settled == recorded).all():
        return replace(psms, notes=(*psms.notes, *files.notes))

    pairs = list(zip(psms.search.tolist(), settled, strict=True))
    number = {pair: at for at, pair in enumerate(sorted(set(pairs)))}
    moves = sorted({(psms.searches[at].spectra, name) for at, name in number if psms.searches[at].spectra != name})
    return replace(
        psms,
        searches=tuple(psms.searches[at]._replace(spectra=name) for at, name in number),
        search=np.array([number[pair] for pair in pairs]),
        notes=(*psms.notes, *files.notes, _moves_note(psms.path, moves)),
    )


def _renamed(psms: Identifications, recorded: np.ndarray, settled: np.ndarray) -> np.ndarray:
    """The other formats' names for spectra are made from the run's. A run without a name has the search's."""
    run_of = cache(run_name)
    names = zip(psms.spectrum, recorded, settled, strict=True)
    return text_column(run_of(new or psms.path.name) + name.removeprefix(run_of(old)) for name, old, new in names)


def _moves_note(search: Path, moves: list[tuple[str, str]]) -> str:
    def file_name(path: str) -> str:
        return plain_path(path).rpartition("/")[2]

    listed = [f"{file_name(new)} for {file_name(old) or 'PSMs that name no run'}" for old, new in moves]
    more = f"; and {len(listed) - _LISTED} more" * (len(listed) > _LISTED)
    return f"{search.name}: by its spectra's titles or precursors, took {'; '.join(listed[:_LISTED])}{more}."


@dataclass
class _Files:
    """Puts the names that a search offers to the test."""

    psms: Identifications
    folders: Sequence[Path]
    hints: Sequence[str]
    notes: list[str] = field(default_factory=list)
    _errors_mz: dict[str, np.ndarray] = field(default_factory=dict)

    def of_search(self, search: Search, rows: np.ndarray) -> np.ndarray:
        """The name to look for each row's spectra by."""
        names = np.full(len(rows), search.spectra, object)
        same_name = self._named(search.spectra, search.spectra_format)
        others = [*same_name[1:], *spectra_named_plainer(search.spectra, self.psms.path, self.folders)]
        own = same_name[0] if same_name else None
        if own and others and not _holds_ms1(own):
            own = None
        elif own and self._has_namesake(search) and (right := self._of_namesakes(search, same_name, rows)) != own:
            return np.full(len(rows), exact_name(right), object)
        titles = self._titles(rows)
        for title, part in titles.items():
            titled = next((path for name in title for path in self._named(name)), None)
            if title and sum(map(bool, titles)) > 1:
                names[part] = self._of_merged(search, own, titled, title, rows[part], list(titles))
            elif own and titled and titled != own:
                names[part] = search.spectra if self._best([own, titled], rows[part]) != titled else exact_name(titled)
            elif not own and titled:
                names[part] = exact_name(titled)
            elif not own and (found := self._instead(search, same_name, others, rows[part])):
                names[part] = exact_name(found)
        return names

    def _has_namesake(self, search: Search) -> bool:
        return len(self._recorded_as[run_name(search.spectra)]) > 1

    @cached_property
    def _recorded_as(self) -> dict[str, set[str]]:
        found = defaultdict(set)
        for search in self.psms.searches:
            found[run_name(search.spectra)].add(search.spectra)
        return found

    def _of_namesakes(self, search: Search, same_name: list[Path], rows: np.ndarray) -> Path:
        """Runs of one name were in different folders. Without precursors, a folder's own name has to tell."""
        if len({path.parent for path in same_name}) == 1:
            return same_name[0]
        folder = PureWindowsPath(plain_path(search.spectra)).parent.name
        by_folder = sorted(same_name, key=lambda path: path.parent.name != folder)
        return self._best(by_folder, rows) or by_folder[0]

    def _of_merged(
        self, search: Search, own: Path | None, titled: Path | None, title: tuple[str, ...], rows: np.ndarray,
        titles: list[tuple[str, ...]],
    ) -> str:  # fmt: skip
        """The titles name several runs, so the search's own name is that of a merged peak list, or of one of them."""
        if titled:
            return search.spectra if titled == own else exact_name(titled)
        if own and self._best([own], rows):
            return search.spectra
        # Where the file can prove nothing, titles are believed only if one of them is a file's name.
        if own and np.isinf(self._errors(own)).all() and not any(self._named(n) for each in titles for n in each):
            note = f"{self.psms.path.name}: its titles name several runs, but {own.name} was taken for all of them."
            self.notes += [note] * (note not in self.notes)
            return search.spectra
        return title[-1]

    def _instead(self, search: Search, same_name: list[Path], others: list[Path], rows: np.ndarray) -> Path | None:
        """For a file that is missing or has no MS1 scans. One of another name must prove itself."""
        if full := next(filter(_holds_ms1, same_name[1:]), None):
            return full
        if not same_name:
            others = others + self._named("")  # a workflow may call every peak list "input"
        if (found := self._best(others, rows)) or not same_name:
            return found
        if full := next(filter(_holds_ms1, others), None):
            raise TppquantError(
                f"{same_name[0]}: it has no MS1 scans. {full.name} has, but does not show that it is the same run. "
                f"If it is, give it the name {same_name[0].name}."
            )
        return None

    def of_unnamed(self, rows: np.ndarray) -> np.ndarray:
        """Each PSM goes to the file whose scan has its precursor: Crux writes the runs of a study into one list."""
        names = np.full(len(rows), "", object)
        for title, part in self._titles(rows).items():
            offered = [found[0] for name in (title or self.hints) if (found := self._named(name))]
            if title and not offered and not self._named(""):
                names[part] = title[-1]
            elif title and len(offered) == 1:
                names[part] = exact_name(offered[0])
            else:
                names[part] = self._by_precursors(offered or self._named("")[:1], rows[part])
        own = self._named("")[:1]
        return np.where(names == exact_name(own[0]), "", names) if own and len(set(names)) == 1 else names

    def _by_precursors(self, likeliest: list[Path], rows: np.ndarray) -> np.ndarray:
        """The other files nearby are tried only if the likeliest leave PSMs over."""
        names, least_mz = np.full(len(rows), "", object), np.full(len(rows), np.inf)
        nearby, counts = spectra_nearby(self.psms.path, self.folders), dict[str, int]()
        tried = [*likeliest, *(nearby if len(nearby) <= _MOST_FILES_TRIED else ())]
        for number, path in enumerate(tried):
            few_left = np.isinf(least_mz).sum() < max(_FEWEST_OF_A_FILE, _UNPROVEN_SHARE * len(rows))
            if likeliest and number == len(likeliest) and (few_left or not counts):
                break
            errors_mz = self._errors(path)[rows]
            if (count := int(np.isfinite(errors_mz).sum())) >= min(_FEWEST_OF_A_FILE, len(rows) / 2):
                names[errors_mz < least_mz], least_mz = exact_name(path), np.minimum(least_mz, errors_mz)
                counts.setdefault(exact_name(path), count)
        if counts:  # the rest cannot be placed there either, which that run then reports
            names[np.isinf(least_mz)] = max(counts, key=counts.__getitem__)
        elif len(likeliest) == 1:
            names[:] = exact_name(likeliest[0])
        elif tried:
            raise TppquantError(
                f"{self.psms.path}: it does not say which run each PSM is of, and no precursors show that in "
                f"{counted(len(likeliest or tried), 'spectrum file')}. Convert the searched runs with their MS2 scans; "
                "or, for a search of one run, give it that run's name."
            )
        return names

    def _titles(self, rows: np.ndarray) -> dict[tuple[str, ...], np.ndarray]:
        """The places in `rows` that have each set of other names."""
        titles = self.psms.other_runs[rows]
        distinct = list(dict.fromkeys(titles))
        if len(distinct) == 1 or len(distinct) > max(_FEWEST_TITLES, len(rows) / 2):
            return {distinct[0] if len(distinct) == 1 else (): np.arange(len(rows))}
        return dict(sorted(zip(distinct, rows_by_group(numbered(titles), len(distinct)), strict=True)))

    def _named(self, name: str, format_hint: str = "") -> list[Path]:
        return spectra_named(name, format_hint, self.psms.path, self.folders)

    def _best(self, paths: list[Path], rows: np.ndarray) -> Path | None:
        """The first of those that prove most of these PSMs, if that is over half."""
        shares = {path: np.isfinite(self._errors(path)[rows]).mean() for path in paths}
        return max(paths, key=shares.__getitem__) if max(shares.values(), default=0) > 0.5 else None

    def _errors(self, path: Path) -> np.ndarray:
        """Of every PSM's precursor in this file; infinite where the file does not prove to have recorded it."""
        from tppquant.pipeline.steps.load import load_spectra  # late: most searches need no numba here

        if (key := os.path.realpath(path)) not in self._errors_mz:
            self._errors_mz[key] = np.full(len(self.psms), np.inf)
            with suppress(TppquantError):  # if it is chosen all the same, what is wrong is said when it is measured
                self._errors_mz[key] = locate_psms(self._by_title(), load_spectra(path)).error_mz
        return self._errors_mz[key]

    def _by_title(self) -> Identifications:
        """Each title's run as a search, so that each is judged by itself."""
        pairs = list(zip(self.psms.search.tolist(), self.psms.other_runs, strict=True))
        distinct = list(dict.fromkeys(pairs))
        if len(distinct) > max(_FEWEST_TITLES, len(pairs) / 2):
            return self.psms
        return replace(self.psms, searches=tuple(self.psms.searches[at] for at, _ in distinct), search=numbered(pairs))


def _holds_ms1(path: Path) -> bool:
    """A file that cannot be read gets the benefit of the doubt, and so its own message."""
    with suppress(TppquantError):
        return read_spectrum_file(
            path, lambda spectra: any(each.acquisition.level == 1 for each in islice(spectra, _SPECTRA_WITHOUT_MS1))
        )
    return True
