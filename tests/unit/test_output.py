"""What is printed or answered is bounded, and steers no terminal."""

import json

from reprise.cli.options import print_json
from reprise.console.refusals import the_first
from reprise_contracts.subscriber import Remark


def test_json_escapes_what_a_terminal_would_obey(capsysbinary):
    print_json(value := ["é\x1b\x7f\x9b\u202e\U000e0001"])
    printed = capsysbinary.readouterr().out.decode()
    assert json.loads(printed) == value and "é" in printed
    assert printed.replace("\n", "").isprintable()


def test_an_upload_of_bad_rows_gets_a_short_answer():
    *listed, rest = the_first([Remark(line, "wrong") for line in range(2, 50_002)])
    assert len(listed) == 200 and rest == Remark(202, "and 49,800 more, from this line on")
