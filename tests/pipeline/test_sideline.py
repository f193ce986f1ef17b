"""A call on the side gives its whole answer or none, and leaves no process behind."""

import os
import subprocess
import sys
import threading
from functools import partial

import pytest

from tppquant.workflow.sideline import on_the_side

# In a program of its own, because only a process with one thread forks.
PROGRAM = """
import os, time
from tppquant.workflow.sideline import on_the_side

for call in (lambda: b"x" * 300_000, lambda: 1 / 0, lambda: os.kill(os.getpid(), 9)):
    with on_the_side(call) as answer:
        print(len(answer()))
with on_the_side(lambda: time.sleep(600)):
    pass
try:
    os.wait()
except ChildProcessError:
    print("no child")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems never fork")
def test_a_fork_answers_or_fails_in_silence():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=60)
    assert (done.stdout.splitlines(), done.stderr) == (["300000", "0", "0", "no child"], "")


def test_a_process_with_threads_is_not_forked(monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    (waiting := threading.Timer(60, int)).start()
    try:
        with on_the_side(partial(bytes, 3)) as answer:
            assert answer() == b"\0\0\0"
    finally:
        waiting.cancel()
