"""The code blocks of the manual.

A comment on the line above a fence holds directives, separated by commas:

    file: NAME   write the block to that file
    not run      only check that it parses; for installs, clusters, long runs and outside data
    fails        a command must exit with status 2, and a model must be refused
    output       each line must be in what the block before printed; `...` matches anything
"""

import re
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(
    r"(?:^ *<!-- ([^\n]*?) -->\n+)?^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL
)
_DIRECTIVES = {"file", "not run", "fails", "output"}


@dataclass(frozen=True)
class Block:
    place: str
    language: str
    text: str
    directives: dict


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for match in _BLOCK.finditer(text):
        place = f"{page.name}:{text.count(chr(10), 0, match.start(2)) + 1}"
        entries = (entry.partition(":") for entry in (match[1] or "").split(",") if entry)
        directives = {key.strip(): value.strip() for key, _, value in entries}
        assert directives.keys() <= _DIRECTIVES, f"{place}: unknown directive"
        language = {"bash": "sh", "shell": "sh", "console": "sh"}.get(match[2], match[2])
        yield Block(place, language, dedent(match[3]), directives)


def prose(page):
    """The page without its code."""
    return re.sub(r"`[^`\n]*`", "", _BLOCK.sub("", page.read_text(encoding="utf-8")))
