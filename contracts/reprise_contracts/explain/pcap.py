"""A call's messages as a capture file, in Wireshark's exported-PDU form.

That form names the addresses and the protocol, so no IP or TCP header has to be invented.
"""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address

from reprise_contracts.journal import Packet
from reprise_contracts.sip.syntax import parse_host_port

_EXPORTED_PDU = 252
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, _EXPORTED_PDU)
_END, _DISSECTOR, _PORT_TYPE, _SOURCE_PORT, _DESTINATION_PORT = 0, 12, 24, 25, 26
_ADDRESS_TAGS = {4: (20, 21), 6: (22, 23)}
_PORT_TYPES = {"tcp": 2, "tls": 2, "ws": 2, "wss": 2, "udp": 3}


def capture(packets: Iterable[Packet]) -> bytes:
    return _FILE_HEADER + b"".join(map(_record, packets))


def _record(packet: Packet) -> bytes:
    # A worker of the MRF has no address, and is shown as the unspecified one.
    far = IPv4Address(0) if packet.flow.is_on_bus else ip_address(packet.flow.host)
    host, port = parse_host_port(packet.address)
    ends = [(_ours(host, far), port or 5060), (far, packet.flow.port)]
    (source, source_port), (destination, destination_port) = ends if packet.sent else ends[::-1]
    tags = [
        (_DISSECTOR, b"sip\0"),
        *zip(_ADDRESS_TAGS[far.version], (source.packed, destination.packed), strict=True),
        (_PORT_TYPE, _PORT_TYPES[packet.flow.transport].to_bytes(4)),
        (_SOURCE_PORT, source_port.to_bytes(4)),
        (_DESTINATION_PORT, destination_port.to_bytes(4)),
        (_END, b""),
    ]
    data = b"".join(struct.pack(">HH", tag, len(value)) + value for tag, value in tags)
    data += packet.data
    return struct.pack("<IIII", *divmod(packet.at_us, 10**6), len(data), len(data)) + data


def _ours(host: str, far: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """An edge that advertises a name is shown as the unspecified address."""
    try:
        return type(far)(host.strip("[]"))
    except ValueError:
        return type(far)(0)
