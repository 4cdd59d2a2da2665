"""What a REFER asks of a conference goes into requests and documents of ours."""

from contextlib import suppress

from reprise_contracts import xml
from reprise_contracts.sip import conference_info, refer
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.parser import parse
from reprise_contracts.sip.uri import parse_uri

_HEAD = b"REFER sip:focus@a.example SIP/2.0\r\n"


def holds(data):
    referrals = []
    with suppress(MalformedError):
        referrals = refer.referrals_in(parse(_HEAD + data), xml.MOST_BYTES)
    for each in referrals:
        assert not parse_uri(each.uri).headers
        assert not {"\r", "\n", " "} & {*each.uri, *"".join(each.replaces or ())}
        user = conference_info.User(each.uri, "connected", "dialed-out")
        xml.parse(conference_info.render("sip:focus@a.example", 1, [user], 10))


def seeds():
    replaces = b"Replaces=a%40b%3Bto-tag%3D1%3Bfrom-tag%3D2"
    listed = b'<resource-lists><list><entry uri="tel:+1?%b"/></list></resource-lists>' % replaces
    return [
        b"Refer-To: <sip:b@a.example;method=INVITE?Require=replaces&%b>\r\n\r\n" % replaces,
        b"Refer-To: <tel:2001;phone-context=a.example;method=BYE>\r\n\r\n",
        b"Refer-To: <cid:1@a>\r\nContent-Type: application/resource-lists+xml\r\n\r\n" + listed,
    ]
