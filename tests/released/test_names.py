"""``names.txt`` holds what has been released. Lines may be added to it, but never removed."""

from pathlib import Path

import pytest

from tests.released.surface import PARTS

LINES = [line.split(": ") for line in Path(__file__).with_name("names.txt").read_text().splitlines()]


@pytest.mark.parametrize("part", PARTS)
def test_no_released_name_has_gone(part, tmp_path):
    released = {name for title, name in LINES if title == part}
    assert released
    assert sorted(released - set(PARTS[part](tmp_path))) == []
