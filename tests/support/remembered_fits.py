"""Spares the engine a calculation that it has made before in this session, from the very same numbers.

Hundreds of tests measure the same few runs, to see what is read before the fit or written after it.
"""

import threading
from dataclasses import fields

from tests.support.session_store import calculated_once
from tppquant.engine import measure
from tppquant.ratio.envelope import batch

_estimate_model, _jointly, _fit_rows = measure.estimate_model, measure._Fitter.jointly, batch.fit_rows


def remember_fits(patch, python_too):
    """The kernel is compiled, so that no test can patch a part of it. The engine's Python code can be patched."""
    patch.setattr(batch, "fit_rows", _remembered_rows)
    if python_too:
        patch.setattr(measure, "estimate_model", _remembered_model)
        patch.setattr(measure._Fitter, "jointly", _remembered_ions)


def _once(calculate, *depends_on):
    """Work in threads is always done, as a fault there may show only now and then."""
    alone = threading.current_thread() is threading.main_thread()
    return calculated_once(calculate, *depends_on) if alone else calculate()


def _inputs(extractor):
    return [getattr(extractor, field.name) for field in fields(extractor)]


def _remembered_model(extractor, *arguments):
    return _once(lambda: _estimate_model(extractor, *arguments), "model", _inputs(extractor), arguments)


def _remembered_ions(fitter, ions):
    progress = fitter.progress

    def calculate():
        steps = []
        fitter.progress = steps.append
        return _jointly(fitter, ions), steps

    if fitter.threads > 1:
        return _jointly(fitter, ions)
    inputs = vars(fitter) | {"extractor": _inputs(fitter.extractor), "progress": None}
    result, steps = _once(calculate, "ions", inputs, ions)
    for rows in steps:
        progress(rows)
    return result


def _remembered_rows(rows, given, prior, search, two_humps, work, spare, results, details):
    filled = [results, *(each for each in details if len(each))]

    def calculate():
        _fit_rows(rows, given, prior, search, two_humps, work, spare, results, details)
        return [each[rows] for each in filled]

    inputs = rows, given, prior, search, two_humps, [each.shape for each in filled]
    for each, found in zip(filled, _once(calculate, "rows", *inputs) if len(rows) else calculate(), strict=True):
        each[rows] = found
