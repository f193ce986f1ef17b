"""The smoke test types what the pages say, and notices a failure."""

import re
import sys
from pathlib import Path

import pytest
from pages import commands_on

from scripts.lib.smoke import Terminal

PAGE = """
`tppquant run` in a sentence is a name.

```sh
scripts/demo    # a remark
# a line of remarks
tppquant run a#1.xml \\
--out results
```

```python
tppquant.run()
```

| To | Type |
|---|---|
| Two things | `tppquant peptides a.xml`, then `tppquant proteins b.xml` with `--reject` |

```sh
scripts/demo
```
"""


def test_commands_come_from_shell_blocks_and_tables():
    assert commands_on(PAGE) == [
        "scripts/demo",
        "tppquant run a#1.xml --out results",
        "tppquant peptides a.xml",
        "tppquant proteins b.xml",
    ]


def test_the_readmes_test_command_is_the_one_that_ci_runs():
    root = Path(__file__).parents[2]
    assert "scripts/test" in commands_on((root / "README.md").read_text("utf-8"))
    assert {'scripts/test "$@"', "scripts/smoke"} < set(re.findall(r"(?m)^(.+?) [|>]", (root / ".ci/run").read_text()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_terminal_keeps_its_variables_and_stops_at_a_failure(tmp_path):
    terminal = Terminal(tmp_path)
    terminal.type("export KEPT=yes", tmp_path)
    assert terminal.type("echo $KEPT", tmp_path) == "yes\n"
    for command in ("false", "echo Traceback"):
        with pytest.raises(SystemExit, match="this failed"):
            terminal.type(command, tmp_path)
