import re

import click
import pytest

from streamsep import Settings
from streamsep._cli.main import COMMANDS, cli
from tests.support import ROOT

PARTS = re.split(r"^## (.+)\n", (ROOT / "docs" / "commands.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
SECTIONS = {title.lower().replace(" ", "-"): text for title, text in zip(PARTS[1::2], PARTS[2::2], strict=True)}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_lists_exactly_the_flags_of_each_command(name):
    text = "".join(SECTIONS[title] for title in [name, *re.findall(r"\(#(\w+-options)\)", SECTIONS[name])])
    first_cells = " ".join(re.findall(r"^\| (`[^|]+)", text, re.MULTILINE))
    options = [each for each in cli.get_command(click.Context(cli), name).params if isinstance(each, click.Option)]
    assert set(re.findall(r"`(--?[a-z][a-z-]*)", first_cells)) == {flag for each in options for flag in each.opts}


@pytest.mark.parametrize("field", ["lookahead_ms", "block_ms", "window_s", "leave_after_s"])
def test_the_manual_gives_the_true_defaults(field):
    row = re.search(rf"`--{field.replace('_', '-')} \w+` \| (\S+) \|", SECTIONS["separation-options"])
    assert float(row[1]) == getattr(Settings(), field)
