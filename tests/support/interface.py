"""What programs can rely on, found through the public names alone, so that any release can describe itself."""

import dataclasses
import inspect
import tempfile
from pathlib import Path

import tppquant
from tests.support.simulated import small_run, small_study
from tppquant.cli import build_parser


def describe():
    """Lists of promises by subject. Positions are part of a promise wherever a caller can use them."""
    return _signatures() | _flags() | _results()


def _signatures():
    found = {"names": sorted(tppquant.__all__)}
    for name in set(tppquant.__all__) - {"TppquantError"}:
        found[name] = [
            f"{'*' if each.kind == each.KEYWORD_ONLY else place}:{each.name}{_default(each)}"
            for place, each in enumerate(inspect.signature(getattr(tppquant, name)).parameters.values())
        ]
    return found


def _default(parameter):
    if parameter.default is parameter.empty:
        return " required"
    return "" if parameter.name == "jobs" else f"={parameter.default!r}"  # the number of cores changes no result


def _flags():
    return {
        f"tppquant {name}": [
            f"{flag}{choice}"
            for action in parser._actions
            for flag in action.option_strings or [action.metavar]
            for choice in ["", *(f" {each}" for each in action.choices or ())]
        ]
        for name, parser in build_parser()._subparsers._group_actions[0].choices.items()
    }


def _results():
    found = {}
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        for scenario, label in (("unlabelled", "none"), ("silac-triplex", None), ("silac", None)):
            files = (small_run(scenario) / f"interact.{kind}.xml" for kind in ("pep", "prot"))
            result = tppquant.run(*files, out=out / scenario, settings=tppquant.Settings(label=label))
        study = tppquant.compare(small_study("study-label-swap") / "design.tsv", out=out / "study", jobs=1)
        tables = {f"{kind}_out": out / f"{kind}.tsv" for kind in ("singlets", "components")}
        tppquant.find_pairs(small_run() / "run.mzML", out / "pairs.tsv", pepxml=result.pepxml, **tables)
        for layout in ("plain", "q-exactive", "q-exactive-long", "fusion", "fusion-tune3", "exploris"):
            tppquant.choose_targets(out / "pairs.tsv", out / f"{layout}.csv", layout=layout)
        written = sorted(path for path in out.rglob("*.*") if path.suffix != ".npz")
        found["files"] = [path.relative_to(out).as_posix() for path in written]
        for file, path in zip(found["files"], written, strict=True):
            if separator := {".tsv": "\t", ".csv": ","}.get(path.suffix):
                found[file] = path.read_text(encoding="utf-8").partition("\n")[0].split(separator)
    inner = [result.runs[0], result.runs[0].model, result.members, next(iter(result.evidence.values()))]
    for value in [*inner, study.contrasts[0], study.alignments[0], study.modifications[0]]:
        fields = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        found[type(value).__name__] = list(fields)
    return found
