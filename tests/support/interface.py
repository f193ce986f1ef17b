"""What programs can rely on, found through the public names alone, so that any release can describe itself."""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

from yardstick.heavy_only import HeavyOnly, write_heavy_only
from yardstick.scenarios import SMALL, Scenario

import tppquant
from tests.support.simulated import phospho_study, small_run, small_series, small_study
from tppquant.cli import build_parser


def describe():
    """Lists of promises by subject. Positions are part of a promise wherever a caller can use them."""
    return _signatures() | _flags() | _results() | _reachable()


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
        found |= _written(out, "files")
    inner = [result.runs[0], result.runs[0].model, result.members, next(iter(result.evidence.values()))]
    for value in [*inner, study.contrasts[0], study.alignments[0], study.modifications[0]]:
        fields = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        found[type(value).__name__] = list(fields)
    return found


def _written(out, subject):
    """The files, with the columns of each table and the keys of each settings.json."""
    written = sorted(path for path in out.rglob("*.*") if path.suffix != ".npz")
    found = {subject: [path.relative_to(out).as_posix() for path in written]}
    for file, path in zip(found[subject], written, strict=True):
        if separator := {".tsv": "\t", ".csv": ","}.get(path.suffix):
            found[file] = path.read_text(encoding="utf-8").partition("\n")[0].split(separator)
        elif path.name == "settings.json":
            found[file] = sorted(set(_keys(json.loads(path.read_bytes()))))
    return found


def _keys(value, above=""):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{above}/{key}"
            yield from _keys(each, f"{above}/{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _keys(each, above)


def _reachable():
    """Time series, sites, rejections and the label check; and all that can be reached from any command's result."""
    with tempfile.TemporaryDirectory() as inputs, tempfile.TemporaryDirectory() as name:
        out, phospho, reject = Path(name), phospho_study(), Path(inputs) / "reject.tsv"
        reject.write_text("peptide\nNOWHEREK\n")
        options = {"fasta": phospho / "simulated.fasta", "reject": reject, "jobs": 1}
        alone = write_heavy_only(HeavyOnly(Scenario("silac", **SMALL), {"K": 0.9, "R": 0.9}), Path(inputs))
        pepxml, protxml = (small_run() / f"interact.{kind}.xml" for kind in ("pep", "prot"))
        results = [
            tppquant.run(phospho / "forward.pep.xml", out=out / "sites", **options),
            tppquant.compare(phospho / "design.csv", out=out / "study-sites", **options),
            tppquant.turnover(small_series()[1] / "design.tsv", out=out / "series", jobs=1),
            tppquant.run(alone, out=out / "alone"),
            tppquant.run(pepxml, protxml, out=out / "mixture", report=False),
            tppquant.annotate_proteins(out / "mixture" / protxml.name),
            tppquant.find_pairs(small_run() / "run.mzML", out / "ions.tsv", pepxml=pepxml),
            tppquant.choose_targets(out / "ions.tsv", out / "list.csv"),
        ]
        found = _written(out, "more files")
    kinds = {type(each) for each in _objects(results)}
    return found | {f"attributes of {kind.__name__}": _attributes(kind) for kind in kinds}


def _objects(value):
    if type(value).__module__.startswith("tppquant"):
        yield value
        value = [getattr(value, name) for name in _fields(type(value))]
    if isinstance(value, dict | list | tuple):
        for each in list(value.values() if isinstance(value, dict) else value)[:50]:
            yield from _objects(each)


def _fields(kind):
    return list(getattr(kind, "_fields", None) or getattr(kind, "__dataclass_fields__", ()))


def _attributes(kind):
    """Its fields in their order, and then its properties and methods."""
    others = set(dir(kind)) - set(dir(tuple)) - set(_fields(kind))
    return _fields(kind) + sorted(name for name in others if not name.startswith("_"))
