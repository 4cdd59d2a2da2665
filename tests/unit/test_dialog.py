from reprise_contracts.sip.dialog import Dialog, dialog_id
from reprise_contracts.sip.parser import parse

INVITE = parse(
    b"INVITE sip:bob@b.invalid SIP/2.0\r\nFrom: <sip:alice@a.invalid>;tag=a\r\n"
    b"To: <sip:bob@b.invalid>\r\nCall-ID: c\r\nCSeq: 7 INVITE\r\nContact: <sip:a@ua.invalid>\r\n"
    b"Record-Route: <sip:far.invalid;lr>, <sip:near.invalid;lr>\r\n\r\n"
)


def response(status, route=None, contact="<sip:bob@ub.invalid>"):
    headers = [("Record-Route", route or INVITE.get("record-route")), ("Contact", contact)]
    return INVITE.reply(status, headers, tag="b")


def test_the_two_ends_route_in_opposite_directions_and_know_each_others_requests():
    caller, callee = (make(INVITE, response(200)) for make in (Dialog.as_client, Dialog.as_server))
    bye, info = caller.request("BYE"), callee.request("INFO")
    assert bye.values("route") == ["<sip:near.invalid;lr>", "<sip:far.invalid;lr>"]
    assert info.values("route") == bye.values("route")[::-1]
    assert (bye.uri, info.uri) == ("sip:bob@ub.invalid", "sip:a@ua.invalid")
    assert (dialog_id(bye), dialog_id(info)) == (callee.id, caller.id)
    assert (bye.cseq, caller.ack(INVITE).cseq) == ((8, "BYE"), (7, "ACK"))


def test_only_the_first_2xx_changes_the_route_set():
    dialog = Dialog.as_client(INVITE, response(180))
    dialog.confirm(response(200, "<sip:one.invalid;lr>"))
    dialog.confirm(response(200, "<sip:two.invalid;lr>", "<sip:moved.invalid>"))
    assert (dialog.route_set, dialog.target) == (["<sip:one.invalid;lr>"], "sip:moved.invalid")


def test_a_strict_router_goes_into_the_request_uri():
    bye = Dialog.as_client(INVITE, response(200, "<sip:strict.invalid>")).request("BYE")
    assert (bye.uri, bye.values("route")) == ("sip:strict.invalid", ["<sip:bob@ub.invalid>"])


def test_a_request_that_was_overtaken_is_not_admitted():
    caller, callee = (make(INVITE, response(200)) for make in (Dialog.as_client, Dialog.as_server))
    first, second = caller.request("INFO"), caller.request("INFO")
    assert callee.admit(second) and not callee.admit(first)
