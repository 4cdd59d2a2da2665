"""The answer to a STUN keep-alive on the SIP port (RFC 5626 §4.4.2, RFC 5389)."""

import struct
from ipaddress import ip_address

_COOKIE = bytes.fromhex("2112a442")


def is_binding_request(data: bytes) -> bool:
    return len(data) >= 20 and data[:2] == b"\x00\x01" and data[4:8] == _COOKIE


def binding_response(request: bytes, host: str, port: int) -> bytes:
    """Tell the sender, in an XOR-MAPPED-ADDRESS, where its packet came from."""
    address, mask = ip_address(host).packed, request[4:20]
    hidden = bytes(a ^ b for a, b in zip(address, mask, strict=False))
    value = struct.pack("!HH", 1 if len(address) == 4 else 2, port ^ 0x2112) + hidden
    attribute = struct.pack("!HH", 0x0020, len(value)) + value
    return struct.pack("!HH", 0x0101, len(attribute)) + mask + attribute
