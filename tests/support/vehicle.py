"""A vehicle's side of an eCall."""

from reprise_contracts.sip import call_info, ecall
from reprise_contracts.sip.multipart import Part

ECALL = "urn:service:sos.ecall.automatic"
# The examples of EN 15722, in its versions 2 and 3.
MSD_2 = bytes.fromhex(
    "02251C0680E30A51439E2955D43800800437F80A3105669023F8A71166932185B004150043C040"
)
MSD_3 = bytes.fromhex(
    "0324101A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010"
)
EVERY_BYTE = b"\r\n\r\n--\nc=IN IP4 10.0.0.1\r\n" + bytes(range(256)) + b"\0\r\n"


def msd_part(data=MSD_3):
    about = ("Content-ID", "<msd@car>"), ("Content-Transfer-Encoding", "binary")
    return Part.of(f"application/{ecall.PACKAGE}", data, *about)


def carrying(*parts, block="eCall.MSD"):
    """Headers and body. Call-Info names the last part."""
    body = b"".join(b"--edge\r\n%b\r\n" % bytes(part) for part in parts) + b"--edge--\r\n"
    return [
        ("Content-Type", "multipart/mixed; boundary=edge"),
        ("Call-Info", call_info.pointer(parts[-1].content_id, block)),
        ("Recv-Info", ecall.PACKAGE),
    ], body
