"""A folder holds the old answer or the new one, and every file of the user's, whatever happens."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.folders import everything, names_in
from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_files
from tppquant.formats.results_folder import RECORD, results_folder

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, signals and links")
OLD, NEW = dict.fromkeys("abc", "old"), dict.fromkeys("abd", "new")

# Replaces the answer in forked children, and sends each a signal at a later step than the last, until one finishes.
STOPPER = """
import itertools, os, pathlib, shutil, signal, sys
from tppquant.formats.results_folder import results_folder
import filelock
number, start = getattr(signal, sys.argv[1]), pathlib.Path(sys.argv[2])
signal.signal(signal.SIGINT, signal.default_int_handler)
for last in itertools.count():
    path = shutil.copytree(start, start.with_name(f"stopped{last}"))
    if not (child := os.fork()):
        try:
            with results_folder(path, "abd", []) as folder:
                plan, steps = folder.clearing("abd"), itertools.count()
                def stop(event, details):
                    if event in ("open", "os.rename", "os.remove", "os.mkdir") and next(steps) == last:
                        signal.raise_signal(number)
                sys.addaudithook(stop)
                folder.replace_answer(plan, dict.fromkeys("abd", lambda draft: draft.write_text("new")))
                last = None
            os._exit(0)
        finally:
            os._exit(1)
    if not os.waitpid(child, 0)[1]:
        break
"""


def writers(texts):
    return {name: partial(Path.write_text, data=text) for name, text in texts.items()}


def answer(path, texts, inputs=(), also_read=()):
    with results_folder(path, texts, inputs, also_read) as folder:
        plan = folder.clearing(texts)
        folder.replace_answer(plan, writers(texts))
    return plan.notes


def shown(path):
    return {name: data.decode() for name, data in everything(path).items() if data and not name.startswith(".")}


@pytest.fixture
def folder(tmp_path):
    """An answer of which the user has changed one file, beside a file of their own."""
    answer(tmp_path / "out", OLD)
    (tmp_path / "out/b").write_text("marked")
    (tmp_path / "out/mine").write_text("mine")
    return tmp_path / "out"


BEFORE = OLD | {"b": "marked", "mine": "mine"}
AFTER = NEW | {"kept-1/b": "marked", "mine": "mine"}


def test_ours_go_a_changed_one_is_kept_and_the_users_stays(folder):
    [note] = answer(folder, NEW)
    assert shown(folder) == AFTER and names_in(folder) == {*NEW, "kept-1", "mine"}
    assert f"{folder / 'b'} is now {folder / 'kept-1/b'}, because it was changed" in note


def test_a_changed_file_that_is_not_in_the_way_stays_and_is_still_known_later(folder):
    [note] = answer(folder, {"a": "new"})
    assert "b is no part of these results" in note and shown(folder) == {"a": "new", "b": "marked", "mine": "mine"}
    answer(folder, NEW)
    assert shown(folder) == AFTER


@pytest.mark.parametrize("kind", ["file", "folder", "link"])
def test_what_we_did_not_write_is_refused_before_the_work(folder, kind):
    {"file": Path.touch, "folder": Path.mkdir, "link": partial(Path.symlink_to, target="mine")}[kind](folder / "d")
    before = everything(folder)
    with pytest.raises(TppquantError, match="d: would be overwritten, but"), results_folder(folder, NEW, []):
        pytest.fail("the work began")
    assert everything(folder) == before


def test_all_that_are_in_the_way_are_named_at_once(folder):
    (folder / "d").touch()
    with pytest.raises(TppquantError, match=r"d, \S*mine: would be overwritten"):
        answer(folder, NEW | {"mine": "new"})


def test_an_earlier_result_that_is_an_input_never_moves(folder):
    with pytest.raises(TppquantError, match="a: would be overwritten by"):
        answer(folder, NEW, inputs=[folder / "." / "a"])
    answer(folder, NEW, inputs=[folder / "c"], also_read=[folder / "a"])
    assert shown(folder) == AFTER | {"c": "old", "kept-1/a": "old"}


@pytest.mark.parametrize("name", ["a", "c", "d"])
def test_what_another_program_writes_at_the_last_moment_is_not_lost(folder, name):
    def meanwhile(draft):
        draft.write_text("new")
        (folder / name).write_text("theirs")

    with pytest.raises(TppquantError, match=f"{name}: c"), results_folder(folder, NEW, []) as held:
        held.replace_answer(held.clearing(NEW), writers(NEW) | {"d": meanwhile})
    assert shown(folder) == BEFORE | {name: "theirs"} and "kept-1" not in names_in(folder)


def test_files_aside_are_written_meanwhile_and_recorded_like_the_others(folder, tmp_path):
    both = threading.Barrier(2, timeout=10)

    def together(draft):
        both.wait()
        draft.write_text("new")

    with results_folder(folder, NEW, []) as held:
        held.replace_answer(held.clearing(NEW), writers(NEW) | {"a": together, "d": together}, ["a"])
    answer(tmp_path / "in turn", NEW)
    assert shown(folder) == AFTER
    assert (folder / RECORD).read_text() == (tmp_path / "in turn" / RECORD).read_text()


@pytest.mark.parametrize(("failing", "slow"), ["ad", "da"])
def test_a_failure_in_either_thread_leaves_the_old_answer_and_no_draft(folder, failing, slow):
    before, threads, started = everything(folder), threading.active_count(), threading.Event()

    def late(draft):
        started.set()
        time.sleep(0.05)
        draft.write_text("new")

    def full(draft):
        assert started.wait(10)
        raise OSError(28, "No space")

    with pytest.raises(TppquantError, match=f"{failing}: .* No space"), results_folder(folder, NEW, []) as held:
        held.replace_answer(held.clearing(NEW), writers(NEW) | {failing: full, slow: late}, ["a"])
    assert threading.active_count() <= threads and everything(folder) == before


@linux_only
def test_permissions_are_kept_and_a_links_target_is_left_alone(folder, tmp_path):
    (folder / "a").rename(tmp_path / "elsewhere")
    (folder / "a").symlink_to(tmp_path / "elsewhere")
    (folder / "b").chmod(0o640)
    answer(folder, NEW)
    assert shown(folder) == AFTER and (tmp_path / "elsewhere").read_text() == "old"
    assert (folder / "b").stat().st_mode & 0o777 == 0o640


@linux_only
def test_a_relative_link_that_is_kept_still_leads_to_its_file(folder, tmp_path):
    (folder / "b").rename(tmp_path / "elsewhere")
    (folder / "b").symlink_to("../elsewhere")
    answer(folder, NEW)
    assert shown(folder) == AFTER and (folder / "kept-1/b").samefile(tmp_path / "elsewhere")


def failing_renames(monkeypatch, fails):
    calls, rename = itertools.count(), os.rename

    def failing(*arguments):
        if fails(next(calls)):
            raise OSError(5, "Input/output error")
        rename(*arguments)

    monkeypatch.setattr(os, "rename", failing)


@pytest.mark.parametrize("step", range(8))  # four files leave and four arrive, with the record
def test_a_rename_that_fails_leaves_the_old_answer(folder, monkeypatch, step):
    before = everything(folder)
    failing_renames(monkeypatch, step.__eq__)
    with pytest.raises(TppquantError, match=r"Input/output error\. No result was written"):
        answer(folder, NEW)
    assert everything(folder) == before


@pytest.mark.parametrize("step", range(1, 8))
def test_a_disk_that_goes_away_midway_is_mended_by_the_next_command(folder, monkeypatch, step):
    with monkeypatch.context() as patch, pytest.raises(TppquantError, match="The results are incomplete"):
        failing_renames(patch, step.__le__)
        answer(folder, NEW)
    with results_folder(folder, NEW, []):
        assert shown(folder) == (AFTER if step > 4 else BEFORE)


@pytest.mark.parametrize("step", range(1, 8))
def test_what_the_user_changes_after_a_crash_is_not_lost(folder, monkeypatch, step):
    with monkeypatch.context() as patch, pytest.raises(TppquantError):
        failing_renames(patch, step.__le__)
        answer(folder, NEW)
    changed = {name: f"{name} changed" for name in shown(folder)}
    for name, text in changed.items():
        (folder / name).write_text(text)
    with results_folder(folder, NEW, []):
        assert set(changed.values()) <= set(shown(folder).values())
        assert all(shown(folder)[name] == text for name, text in changed.items() if "/" not in name)
    answer(folder, NEW)
    assert set(changed.values()) <= set(shown(folder).values())


@linux_only
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_at_any_step(folder, stop):
    subprocess.run([sys.executable, "-c", STOPPER, stop, folder], check=True)
    states = []
    for path in folder.parent.glob("stopped*"):
        seen = shown(path)
        if stop == "SIGKILL":  # it can leave files missing, but never two answers' side by side
            assert seen.items() <= BEFORE.items() | {("kept-1/b", "marked")} or seen.items() <= AFTER.items()
        else:
            assert seen in (BEFORE, AFTER)
        assert stop != "SIGINT" or not [name for name in names_in(path) if name.startswith(".")]
        with results_folder(path, NEW, []):
            states.append([BEFORE, AFTER].index(shown(path)))
        assert not [name for name in names_in(path) if name.startswith(".")]
    assert len(states) > 20 and set(states) == {0, 1}


def test_a_record_or_a_journal_cannot_reach_outside_the_folder(folder, tmp_path):
    (tmp_path / "outside").write_text("old")
    record = json.loads((folder / RECORD).read_text())
    record["files"]["../outside"] = record["files"]["a"]
    (folder / RECORD).write_text(json.dumps(record))
    (folder / ".tppquant-swap").write_text('[[["inside", "../outside"]], []]')
    answer(folder, NEW)
    assert shown(folder) == AFTER and (tmp_path / "outside").exists()


def test_a_second_command_is_refused_and_does_not_free_the_folder(folder):
    with results_folder(folder, NEW, []):
        for _ in range(2):
            with pytest.raises(TppquantError, match="another tppquant command is writing"):
                answer(folder, NEW)
    answer(folder, NEW)
    assert shown(folder) == AFTER


NAMES = st.sampled_from("abcd")


@settings(max_examples=80)
@given(st.lists(NAMES | st.sets(NAMES, min_size=1), max_size=8))
def test_any_history_keeps_all_that_the_user_wrote_and_only_the_last_answer(history):
    """A name stands for the user's writing that file, and a set of names for a command."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch)
        for step, event in enumerate(history):
            if isinstance(event, str):
                (path / event).write_text(f"user {step}")
                continue
            before = shown(path)
            try:
                answer(path, dict.fromkeys(sorted(event), f"answer {step}"))
            except TppquantError:
                assert shown(path) == before and any(before.get(name, "").startswith("user") for name in event)
                continue
            after = shown(path)
            assert {name for name, text in after.items() if text.startswith("answer")} == event
            assert {text for text in after.values() if text.startswith("answer")} == {f"answer {step}"}
            for name, text in before.items():
                assert text.startswith("answer") or (text in after.values() if name in event else after[name] == text)


@linux_only
@pytest.mark.parametrize("step", range(5))
def test_named_files_are_replaced_together_and_a_link_stays_a_link(tmp_path, monkeypatch, step):
    for name in ("one/a", "two/b"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("old")
    (tmp_path / "link").symlink_to(tmp_path / "two/b")
    files, before = writers({tmp_path / name: "new" for name in ("one/a", "link", "c")}), everything(tmp_path)
    failing_renames(monkeypatch, step.__eq__)
    with pytest.raises(TppquantError, match="No result was written"):
        replace_files(files)
    assert everything(tmp_path) == before
    replace_files(files)
    assert everything(tmp_path) == {"one": None, "two": None} | dict.fromkeys(["one/a", "two/b", "link", "c"], b"new")
    assert (tmp_path / "link").is_symlink()
