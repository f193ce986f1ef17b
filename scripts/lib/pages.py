"""The commands that a page of the manual tells its reader to type."""

import re


def commands_on(page: str) -> list[str]:
    """The lines of its shell blocks and the `tppquant` commands in its tables, in order, each once."""
    found: list[str] = []
    for block, row in re.findall(r"^```sh\n((?s:.*?))^```|^(\|.*)", page.replace("\\\n", ""), re.MULTILINE):
        found += (re.sub(r"(^|\s)#.*", "", line).strip() for line in block.splitlines())
        found += re.findall(r"`(tppquant [^`]+)`", row)
    return list(dict.fromkeys(filter(None, found)))
