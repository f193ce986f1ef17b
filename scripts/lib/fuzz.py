"""Feed damaged files to our parsers, and keep those that give anything but a right answer or a clear refusal."""

import argparse
import gzip
import random
import re
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from environment import ROOT
from lxml import etree
from yardstick.other_formats import TABLES

from tests.support import documents as xml
from tests.support import other_searches as other
from tests.support import spectra_files as ms
from tppquant import choose_targets
from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp
from tppquant.formats.searches import read_search
from tppquant.formats.tables.design import read_design
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.formats.tpp.pepxml import PEPXML
from tppquant.formats.tpp.protxml import PROTXML, read_proteins
from tppquant.formats.xml import stream as xml_stream
from tppquant.formats.xml.edit import rewrite
from tppquant.labels.assignment import label_psms
from tppquant.pipeline.proteins import annotate_proteins
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.read import find_runs
from tppquant.pipeline.steps.runs import settle_runs
from tppquant.settings import Settings

SLOW_SECONDS = 2.0
PIECES = [
    *b"""< > /> </ " ' & &amp; &#0; &#x41; <!-- --> <!--<a>--> <![CDATA[<a>]]> <?a?> <!DOCTYPE""".split(),
    *(b"<a>", b"</a>", b"<a/>", b"=", b":"),
    *(b" ", b"\t", b"\r", b"\n", b"\0", b"\xff", "é\u00a0\u2028".encode(), b' xmlns:p="u"'),
]
VALUES = [b"", b" ", b"0", b"-1", b"2", b"1e400", b"1e-320", b"nan", b"inf", b"9" * 30, b"1,5", b"x", b"a>b/>", b"&lt;"]


def mutated(data: bytes, generator: random.Random) -> bytes:
    for _ in range(generator.choice([1, 1, 2, 4])):
        kind = generator.choice(["value", "value", "attribute", "line", "element", "between", "bytes"])
        pattern = {
            "value": rb'(?<==")[^"]*|(?<=\t)[^\t\n]*',
            "attribute": rb' \w+="[^"]*"',
            "line": rb".*\n",
            "element": rb"(?s)(?=(<(\w+)(?:[^<]*/>|[ >].*?</\2>)\n?))",
            "between": rb"(?<=>)|(?=<)",
            "bytes": rb"(?s).{1,3}",
        }[kind]
        spans = [found.span(kind == "element") for found in re.finditer(pattern, data)] or [(0, 0)]
        start, stop = generator.choice(spans)
        choices = {"value": VALUES, "between": PIECES, "bytes": [b"", generator.randbytes(1), *PIECES]}.get(kind)
        new = generator.choice(choices or [b"", data[start:stop] * 2, data[slice(*generator.choice(spans))]])
        if kind == "element" and generator.random() < 0.3:  # move it instead
            new, (start, stop) = data[start:stop], [data.find(b">", generator.choice(spans)[0]) + 1] * 2
        data = data[:start] + new + data[stop:]
    if generator.random() < 0.05:
        data = gzip.compress(data, 1)
        data = data[: generator.randrange(len(data))] if generator.random() < 0.5 else data
    return data


def check_edit(path: Path, dialect: xml_stream.Dialect, write: Callable[[Path], Path]) -> None:
    before = xml.plain_bytes(path)
    xml.elements(write(path), "*")  # still well-formed
    rewrite(Stamp.of(path), path, dialect, ("xpress", "tppquant"), lambda block: ())
    assert xml.plain_bytes(path) == before, "removing our blocks does not give back the input"


def check_pepxml(path: Path) -> None:
    psms = xml.psms_of(path)
    if namespace_correct(path):
        queries = xml.elements(path, "spectrum_query")
        for psm in psms:
            assert psm.spectrum == queries[psm.position].get("spectrum", ""), "lxml reads another query"
            assert psm.sequence in [hit.get("peptide", "") for hit in queries[psm.position].iter("{*}search_hit")]
        check_edit(path, PEPXML, xml.write_made_up_psms)
    check_search(path)


def check_search(path: Path) -> None:
    table = read_search(path)
    label_psms(table, Settings(label="silac"))
    label_psms(table, Settings())
    find_runs(settle_runs(table, []), [])


def check_protxml(path: Path) -> None:
    names = [protein.name for protein in read_proteins(path).proteins]
    if namespace_correct(path):
        assert names == [each.get("protein_name", "") for each in xml.elements(path, "protein")], "lxml disagrees"
        check_edit(path, PROTXML, xml.write_made_up_proteins)


def namespace_correct(path: Path) -> bool:
    """We let an undeclared prefix through, and a tree parser does not."""
    try:
        return bool(xml.elements(path, "*"))
    except etree.XMLSyntaxError:
        return False


def check_stored(path: Path) -> None:
    read_annotated_psms([path])
    annotate_proteins(xml.saved(path.parent, xml.protxml(sources=f'source_files="{path.name}"'), "stored.prot.xml"))


def targets(folder: Path) -> dict[str, tuple[bytes, Callable[[Path], object]]]:
    """A sound file and its check, by file name."""
    heavy = '<modification_info mod_nterm_mass="1.0078">\n<mod_aminoacid_mass position="6" mass="136.1092"/>\n'
    heavy += '</modification_info>\n<search_score name="expect" value="0.01"/>\n<alternative_protein protein="P2"/>\n'
    search = xml.pepxml(xml.query(1, xml.hit(children=heavy) + xml.hit("SECONDK", 2)) + xml.query(2) + xml.query(3, ""))
    stored = xml.write_made_up_psms(xml.saved(folder, search), status=["quantified", "light_only"]).read_text()
    spectra = ms.mzml(ms.spectrum(1, 1.0), ms.spectrum(2, 1.5, 2, precursor=500.0, parent=1), ms.spectrum(3, 2.0))
    ms.saved(folder, spectra)
    found = {
        "fuzz.pep.xml": (search, check_pepxml),
        "fuzz.prot.xml": (xml.protxml(xml.protein() + xml.protein("P2")), check_protxml),
        "stored.pep.xml": (stored, check_stored),
        "xpress.pep.xml": (stored.replace("tppquant", "other"), check_stored),
        "fuzz.mzML": (spectra, load_spectra),
        "fuzz.mzXML": (ms.mzxml(ms.scan(1, 1.0, inside=ms.scan(2, 1.5, 2)), ms.scan(3, 2.0)), load_spectra),
        "fuzz.mzid": (other.mzidentml(groups=other.group(other.member("A", other.REPRESENTATIVE))), check_search),
        **{name: (other.table_text(name), check_search) for name in TABLES},
        "pairs.tsv": (
            "pair\tlight_mz\theavy_mz\tcharge\tapex_seconds\theavy_to_light\tdecoy\n1\t500.2\t504.2\t2\t60\t3\tfalse\n",
            choose_targets,
        ),
        "design.tsv": (
            "file\tcondition\treplicate\tchannel\na.pep.xml\tA\t1\tlight\na.pep.xml\tB\t1\theavy\n",
            read_design,
        ),
    }
    parquet = pd.DataFrame(map(TABLES["results.sage.tsv"], other.PSMS)).to_parquet(compression=None)
    texts = {name: (text.encode(), check) for name, (text, check) in found.items()}
    return texts | {"fuzz.parquet": (parquet, check_search)}


def attempt(path: Path, check: Callable[[Path], object]) -> str:
    """Whether the file was read or refused, or else what went wrong and where."""
    start = time.process_time()
    try:
        check(path)
        outcome = "read"
    except TppquantError:
        outcome = "refused"
    except Exception as error:
        frame = [each for each in traceback.extract_tb(error.__traceback__) if str(ROOT) in each.filename][-1]
        return f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
    return outcome if time.process_time() - start < SLOW_SECONDS else "slow"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/fuzz", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", metavar="TEXT", help="only the files with this in their name")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "fuzz", help="where findings are kept")
    arguments = parser.parse_args()
    generator, outcomes = random.Random(arguments.seed), Counter[tuple[str, str]]()
    with tempfile.TemporaryDirectory() as scratch:
        chosen = {name: target for name, target in targets(Path(scratch)).items() if arguments.only in name}
        for name, (data, check) in chosen.items():
            check(xml.saved(Path(scratch), data, name))
        stop = time.process_time() + arguments.seconds
        while time.process_time() < stop:
            name, (sound, check) = generator.choice(list(chosen.items()))
            data = mutated(sound, generator)
            xml_stream.READ_BYTES = generator.choice([97, 1 << 20])
            outcome = attempt(xml.saved(Path(scratch), data, name), check)
            outcomes[name, outcome] += 1
            if outcome not in ("read", "refused") and outcomes[name, outcome] == 1:
                arguments.out.mkdir(parents=True, exist_ok=True)
                print(f"{outcome}: {xml.saved(arguments.out, data, f'{outcomes.total()}-{name}')}", flush=True)
    for (name, outcome), count in sorted(outcomes.items()):
        print(f"{name:<16}{count:>8} {outcome}")
    return int(any(outcome not in ("read", "refused") for _, outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
