"""Searches of several runs, put together from small simulated ones."""

import re
import shutil

_RUN = re.compile(r"<msms_run_summary.*</msms_run_summary>\n", re.DOTALL)
_SPECTRUM = re.compile(r"<spectrum .*?</spectrum>\n", re.DOTALL)
QUERY = re.compile(r"<spectrum_query.*?</spectrum_query>\n", re.DOTALL)


def run_summary(source, name):
    """A simulated folder's `msms_run_summary`, as that of the run `name`."""
    text = _RUN.search((source / "interact.pep.xml").read_text())[0]
    return text.replace('base_name="run"', f'base_name="{name}"').replace('spectrum="run.', f'spectrum="{name}.')


def write_search(folder, template, summaries, name="interact.pep.xml"):
    text = _RUN.sub(lambda _: "".join(summaries), (template / "interact.pep.xml").read_text())
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def fractions(folder, **sources):
    """One pepXML for several simulated folders, each with its spectra under its keyword's name."""
    for name, source in sources.items():
        shutil.copy(source / "run.mzML", folder / f"{name}.mzML")
    summaries = [run_summary(source, name) for name, source in sources.items()]
    return write_search(folder, next(iter(sources.values())), summaries)


def faims_run(folder, name, by_volts):
    """Write one mzML with each simulated run at its own voltage, and return its `msms_run_summary`."""
    spectra, queries = [], []
    for place, (volts, source) in enumerate(by_volts.items()):

        def renumbered(found, place=place):
            return f"{found[1]}{int(found[2]) + 100_000 * place}"

        text = (source / "run.mzML").read_text()
        term = f'<cvParam cvRef="MS" accession="MS:1001581" name="FAIMS compensation voltage" value="{volts}"/>\n'
        for spectrum in _SPECTRUM.findall(text):
            minutes = float(re.search(r'scan start time" value="([^"]*)', spectrum)[1])
            spectrum = re.sub(r"( scan=)(\d+)", renumbered, spectrum).replace("<scanList", term + "<scanList")
            spectra.append((minutes, spectrum))
        summary = run_summary(source, name)
        queries += QUERY.findall(re.sub(r'(_scan=")(\d+)', renumbered, summary).replace(f'"{name}.', f'"{volts}V.'))
    head = text[text.index("<mzML") : text.index("<spectrum ")]
    body = "".join(spectrum for _, spectrum in sorted(spectra, key=lambda each: each[0]))
    (folder / f"{name}.mzML").write_text(f"{head}{body}</spectrumList>\n</run>\n</mzML>\n")
    return with_queries(summary, queries)


def with_queries(text, queries):
    """A one-run pepXML, or a run summary, with other queries."""
    return text[: text.index("<spectrum_query")] + "".join(queries) + text[text.index("</msms_run_summary>") :]
