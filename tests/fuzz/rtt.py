"""Real-time text from a stranger: what is read is bounded, and holds no control codes."""

import unicodedata
from contextlib import suppress

from reprise.media.text_offers import TextOffers
from reprise_contracts.media import red, t140
from reprise_contracts.sip import sdp
from reprise_contracts.sip.errors import MalformedError

_NEXT = b"\xfe\xfe"  # between packets, each of which is a sequence number and a payload


def holds(data):
    recovery, controls, lines, read = red.Recovery(), t140.Controls(), t140.Lines(), ""
    shown = []
    for packet in data.split(_NEXT):
        blocks = red.unpack(packet[2:]) or [packet[2:]]
        read += (text := recovery.take(int.from_bytes(packet[:2]), blocks, 1))
        shown += lines.press(controls.strip(text))
    shown += lines.press(controls.strip(recovery.give_up()))
    assert len(read) <= len(data) + 2
    assert recovery.due_at is None
    for line in (*shown, lines.line):
        assert len(line) <= t140.LONGEST_LINE
        assert not {"Cc", "Cs", "Zl", "Zp"} & {*map(unicodedata.category, line)}

    with suppress(MalformedError):
        offered, ours = sdp.parse_sdp(data), TextOffers("192.0.2.2", lambda: 5000)
        answer = sdp.Sdp(offered.lines, ours.answer(offered, offered.media))
        assert len(sdp.parse_sdp(bytes(answer)).media) == len(offered.media)
        assert not ours.far or (ours.far.cps > 0 and ours.far.theirs.t140 < 128)


def seeds():
    history, keys = red.History(), ["\ufeff", "Hj", "ä\b\x1b[1m", "", "lp\u2028"]
    blocks = (history.add(red.Block(300 * n, each.encode())) for n, each in enumerate(keys))
    offer, ours = sdp.offer("192.0.2.1", 4000), TextOffers("192.0.2.1", lambda: 4002)
    ours.wanted = True
    return [
        _NEXT.join(n.to_bytes(2) + red.pack(98, each) for n, each in enumerate(blocks)),
        bytes(sdp.Sdp(offer.lines, ours.offer(offer.media))),
    ]
