"""The real commands, stopped in every way that we can think of."""

import json
import subprocess
import sys

import pytest

from tests.support.documents import pepxml, protxml, saved, without_times, write_made_up_psms
from tests.support.simulated import copy_of_run
from tppquant.cli import main
from tppquant.pipeline import quantify

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and resource limits")

# Runs the command in forked children, and sends each a signal at a later step than the last, until one finishes.
# The steps are Python's audit events on files: opening, linking, changing permissions, renaming.
STOPPER = """
import itertools, json, os, pathlib, signal, sys
from tppquant.cli import main
number, command, path = getattr(signal, sys.argv[1]), sys.argv[2], pathlib.Path(sys.argv[3])
signal.signal(signal.SIGINT, signal.default_int_handler)
old, arguments = path.read_bytes(), [command, str(path), "--quiet", *sys.argv[4:]]
main(arguments)
outcomes = [[0, "", path.read_text(), []]]
for last in itertools.count():
    path.write_bytes(old)
    before, (reading, writing) = set(os.listdir(path.parent)), os.pipe()
    if not (child := os.fork()):
        os.dup2(writing, 2)
        steps = itertools.count()
        def stop(event, details):
            on_files = event in ("open", "os.link", "os.chown", "os.chmod", "os.rename")
            if on_files and str(path.parent) in str(details) and next(steps) == last:
                signal.raise_signal(number)
        sys.addaudithook(stop)
        os._exit(main(arguments))
    os.close(writing)
    said = os.fdopen(reading).read()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    outcomes.append([code, said, path.read_text(), sorted(set(os.listdir(path.parent)) - before)])
    if code == 0:
        break
print(json.dumps(outcomes))
"""


@pytest.fixture
def run(tmp_path):
    return copy_of_run(tmp_path, proteins=4)


@pytest.fixture
def proteins(tmp_path):
    write_made_up_psms(saved(tmp_path, pepxml()))
    return saved(tmp_path, protxml(), "a.prot.xml")


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def stopped(signal, command, path, *options):
    """(exit code, standard error, "old" or "new", files left behind) for a signal at each step."""
    old = without_times(path.read_bytes())
    done = subprocess.run(
        [sys.executable, "-c", STOPPER, signal, command, path, *options], capture_output=True, check=True
    )
    whole, *outcomes, _ = json.loads(done.stdout)
    states = {old: "old", without_times(whole[2].encode()): "new"}
    return [(code, said, states[without_times(text.encode())], left) for code, said, text, left in outcomes]


@linux_only
def test_after_kill_9_the_file_is_the_old_one_or_the_whole_new_one(proteins):
    outcomes = stopped("SIGKILL", "proteins", proteins)
    assert {(code, state) for code, _, state, _ in outcomes} == {(-9, "old"), (-9, "new")}
    for name in {name for *_, left in outcomes for name in left}:  # a draft has a name only once it is complete
        assert proteins.with_name(name).read_text().endswith("</protein_summary>\n")


@linux_only
@pytest.mark.parametrize("command", ["peptides", "proteins"])
def test_ctrl_c_at_any_step_gives_one_message_and_leaves_nothing(request, command):
    if command == "peptides":
        path, options = request.getfixturevalue("run") / "interact.pep.xml", ["--jobs", "1"]
    else:
        path, options = request.getfixturevalue("proteins"), []
    outcomes = stopped("SIGINT", command, path, *options)
    assert len(outcomes) > 8
    for code, said, state, left in outcomes:
        assert (code, said.count("\n"), left) == (130, 1, [])
        assert path.name in said and "interrupted" in said
        assert state == "old" or "unchanged" not in said


@linux_only
def test_a_disk_that_fills_midway(proteins):
    import resource

    def small_quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    before = snapshot(proteins.parent)
    command = [sys.executable, "-B", "-m", "tppquant", "proteins", proteins]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=small_quota)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == f"tppquant: error: {proteins}: cannot be written, and is unchanged: File too large\n"
    assert snapshot(proteins.parent) == before


@pytest.mark.parametrize("command", ["peptides", "proteins"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "empty"),
        (lambda data: data[:1500] + b"\0" * 99 + data[1599:], "damaged"),
        (None, "No such file"),
    ],
    ids=["cut", "empty", "damaged", "missing"],
)
def test_a_broken_input_gives_one_message_and_stays_as_it_is(run, capsys, command, damage, cause):
    path = run / {"peptides": "interact.pep.xml", "proteins": "interact.prot.xml"}[command]
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    before = snapshot(run)
    assert main([command, str(path)]) == 1
    [message] = capsys.readouterr().err.splitlines()
    assert path.name in message and cause in message
    assert snapshot(run) == before


def test_a_file_that_changed_while_we_measured_is_not_overwritten(run, capsys, monkeypatch):
    path, measure = run / "interact.pep.xml", quantify.measure_sample
    theirs = path.read_bytes() + b"<!-- another program's work -->\n"

    def measure_meanwhile(*arguments, **options):
        path.write_bytes(theirs)
        return measure(*arguments, **options)

    monkeypatch.setattr(quantify, "measure_sample", measure_meanwhile)
    assert main(["peptides", str(path)]) == 1
    assert "interact.pep.xml: changed while" in capsys.readouterr().err
    assert path.read_bytes() == theirs


@linux_only
def test_a_link_from_another_folder_stays_a_link(run):
    (run / "links").mkdir()
    for command, name in (("peptides", "interact.pep.xml"), ("proteins", "interact.prot.xml")):
        (run / "links" / name).symlink_to(run / name)
        assert main([command, str(run / "links" / name)]) == 0
        assert (run / "links" / name).is_symlink()
        assert b'analysis="xpress"' in (run / name).read_bytes()


@linux_only
@pytest.mark.parametrize("out", [".", "link", "links"])
def test_run_never_writes_over_its_own_input(run, out):
    (run / "link").symlink_to(run)
    (run / "links").mkdir()
    (run / "links" / "interact.pep.xml").symlink_to(run / "interact.pep.xml")
    before = snapshot(run)
    assert main(["run", str(run / "interact.pep.xml"), str(run / "interact.prot.xml"), "--out", str(run / out)]) == 1
    assert snapshot(run) == before
