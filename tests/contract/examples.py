"""A lifelike value of any contract type, with every field set. It goes by the names of fields."""

from datetime import UTC, datetime

from msgspec import NODEFAULT, Struct
from msgspec import inspect as mi

from reprise_contracts.location.civic import Civic
from reprise_contracts.location.shapes import Position
from reprise_contracts.log.backup import Backup, write_backup
from reprise_contracts.sip.message import Request, Response
from reprise_contracts.sip.parser import parse

AT = 1_798_761_600_000  # the start of 2027
ALICE, BOB, CALL_ID = "+447700900001", "+447700900002", "a84b4c76e66710"
_SEALED = "k3Jx0m1Qe8ZbT5uVw2yHcA"
_SDP = b"v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nt=0 0\r\nm=audio 49170 RTP/AVP 8\r\n"
_HEAD = (
    "Via: SIP/2.0/UDP 192.0.2.10:5062;branch=z9hG4bK776\r\n"
    f'From: "Zoë" <tel:{ALICE}>;tag=19283\r\nTo: <tel:{BOB}>\r\n'
    f"Call-ID: {CALL_ID}\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\n\r\n"
).encode("latin-1")
_CORNERS = (51.5, -0.12), (51.6, -0.12), (51.6, -0.2), (51.5, -0.12)

# By field names, each perhaps after the name of its class.
_VALUES = {
    "user name number impu caller sender names Aliased.to alias_of": ALICE,
    "callee recipient to identities forward_always forward_busy": BOB,
    "forward_no_answer forward_unreachable": "+447700900003",
    "Subscriber.user": "alice",
    "Instance.name scscf assigned function": "scscf-a",
    "Instance.service": "scscf",
    "Emergency.number": "112",
    "impi": "alice@ims.example.net",
    "imsi": "001010000000001",
    "domain": "ims.example.net",
    "country": "GB",
    "edge origin": "edge-1",
    "host server": "192.0.2.10",
    "Criterion.server": "sip:192.0.2.30:5060",
    "zone_minutes": 60,
    "address": "192.0.2.1:5060",
    "transport": "tcp",
    "port": 5062,
    "peer": "carrier",
    "psap": "london",
    "service emergency": "sos.fire",
    "device": "urn:gsma:imei:35209900-176148-0",
    "call_id": CALL_ID,
    "id ids transaction label texts nonce": "5f1c9a7e3b2d4c6a8e01",
    "key": f"{ALICE} / 5f1c9a7e3b2d4c6a8e01",
    "traceparent": "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01",
    "uri target": "sip:bob@192.0.2.20:5060",
    "contact": "<sip:alice@192.0.2.10:5062>",
    "shown_as": "sip:anonymous@anonymous.invalid",
    "asserted": f"<tel:{ALICE}>",
    "local": f"<tel:{ALICE}>;tag=19283",
    "remote": f"<tel:{BOB}>;tag=a6c85",
    "path routes route_set": f"<sip:p-{_SEALED}@192.0.2.1:5060;lr>",
    "token sealed credentials order": _SEALED,
    "reference": f"http://192.0.2.1:8081/held/{_SEALED}",
    "method": "INVITE",
    "Location.method": "GPS",
    "timestamp": "2027-01-01T00:00:00Z",
    "status statuses": 486,
    "StatusReport.status pid dcs": 0,
    "decision": "forward mmtel",
    "why": "filter_matched",
    "detail": "criterion 1000 sends it to sip:mmtel",
    "Choice.why Placed.why Answered.why": "its area holds 51.50000 -0.12000",
    "reason how": "expired",
    "note": "BUSY",
    "culprit": "the log",
    "cause": "did not answer in time",
    "text fault warnings": "there is no shared set named gold",
    "location": "51.50000 -0.12000",
    "routed_by": "ecscf",
    "event": "reg",
    "ifc": "default",
    "access": "3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500010000001",
    "Cell.id": "2341500010000001",
    "radio": "LTE",
    "header line": "Subject",
    "BySdp.line": "m",
    "content pattern": "^audio",
    "service_info": "gold",
    "password": "correct horse",
    "k": "465b5ce8b199b49faa5f0a2ee238a6bc",
    "opc": "cd63cb71954a9f4e48a5994e37a02baf",
    "amf": "b9b9",
    "ha1": {"MD5": "939e7578ed9e3c518a452acee763bce9"},
    "counters": {"late_events": 2},
    "fields": {"number": ALICE, "dnd": True},
    "sent received": _SDP,
    "Packet.data": b"SIP/2.0 486 Busy Here\r\n" + _HEAD,
    "UserData.data": b"Hello",
    "UserData.header": bytes([0, 3, 7, 2, 1]),
    "resync": bytes(range(30)),
    "patience silence no_progress no_answer": 2000,
    "inner_radius": 10.0,
    "at_us": AT * 1000,
    "most_rows most_xml_bytes": 100_000,
    "sqn total leapt": 4096,
}
_BY_NAME = {name: value for names, value in _VALUES.items() for name in names.split()}
_WHOLE = {
    Request: parse(f"INVITE tel:{BOB} SIP/2.0\r\n".encode() + _HEAD + _SDP),
    Response: parse(b"SIP/2.0 200 OK\r\n" + _HEAD + _SDP),
    Position: Position(51.5, -0.12, 11.0),
    tuple[str, str]: (_BY_NAME["key"], "london"),  # a location reference
    Civic: Civic((("country", "GB"), ("A3", "London"))),
}
_PLAIN = {mi.StrType: str, mi.IntType: int, mi.FloatType: float, mi.BytesType: bytes}


def example(kind):
    return _WHOLE.get(kind) or _value(mi.type_info(kind), "", "", 1)


def _struct(info):
    if info.cls in _WHOLE:
        return _WHOLE[info.cls]
    values = {}
    for position, field in enumerate(info.fields, 1):
        values[field.name] = _value(field.type, info.cls.__name__, field.name, position, field)
    return info.cls(**values)


def _value(info, owner, name, position, field=None):
    """`position` makes the numbers of one struct differ."""
    default = field.default if field else NODEFAULT
    known = _BY_NAME.get(f"{owner}.{name}", _BY_NAME.get(name))
    match info:
        case mi.Metadata():
            return _value(info.type, owner, name, position, field)
        case mi.StructType():
            return _struct(info)
        case mi.UnionType():
            return _value(_members(info)[0], owner, name, position, field)
        case mi.CollectionType(item_type=mi.StructType(cls=cls)) if cls is Position:
            return tuple(Position(*corner, 11.0) for corner in _CORNERS)
        case mi.CollectionType():
            items = [_value(each, owner, name, position) for each in _members(info.item_type)]
            return items if isinstance(info, mi.ListType) else tuple(items)
        case mi.TupleType():
            return tuple(
                _value(each, owner, name, position + n) for n, each in enumerate(info.item_types)
            )
        case mi.DictType():
            if isinstance(known, dict):
                return known
            return {_value(info.key_type, "", "name", 1): _value(info.value_type, "", name, 1)}
        case mi.EnumType() | mi.LiteralType():
            choices = list(info.values if isinstance(info, mi.LiteralType) else info.cls)
            return next((each for each in choices if each != default), default)
        case mi.BoolType():
            return default is not True
        case _ if type(known) is _PLAIN.get(type(info)):
            return known
        case mi.IntType():
            is_time = name in ("at", "deadline", "until") or name.endswith(("_at", "_until"))
            return AT + 1000 * position if is_time or name == "spent_before" else position + 1
        case mi.FloatType():
            return 30.0 + position
        case mi.BytesType():
            return bytes(range(position, position + 16))
        case mi.DateTimeType():
            return datetime.fromtimestamp(AT / 1000, UTC)
        case mi.StrType() if name == "backup":
            return write_backup(example(Backup))
    return name.replace("_", " ") or "example"


def _members(info):
    members = info.types if isinstance(info, mi.UnionType) else [info]
    return [each for each in members if not isinstance(each, mi.NoneType)]


def structs_in(kinds):
    """Every struct that values of these types can hold."""
    found, waiting = {}, list(mi.multi_type_info(kinds))
    while waiting:
        match node := waiting.pop():
            case mi.StructType():
                if node.cls not in found:
                    found[node.cls] = None
                    waiting += node.fields
            case Struct():
                waiting += (getattr(node, name) for name in node.__struct_fields__)
            case tuple():
                waiting += node
    return [kind for kind in found if isinstance(kind, type)]
