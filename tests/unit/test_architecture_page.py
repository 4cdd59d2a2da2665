"""docs/architecture.md shows the code that runs, and names files that exist."""

import re
from pathlib import Path

from tests.support import proxy_table

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")


def test_its_application_server_and_the_test_of_it_are_the_real_files():
    files = "services/reprise/apps/whoami.py", "tests/flows/test_whoami.py"
    shown = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert shown == [(ROOT / each).read_text("utf-8") for each in files]


def test_the_files_that_it_says_to_read_exist():
    section = PAGE.partition("## Where to read")[2].partition("\n## ")[0]
    paths = re.findall(r"`([\w/]+\.py)`", section)
    assert (
        paths and [each for each in paths if not (ROOT / "services/reprise" / each).exists()] == []
    )


def test_the_proxys_table_is_drawn_from_the_code():
    assert proxy_table.drawn() in proxy_table.PAGE.read_text(), "run `make contracts`"
