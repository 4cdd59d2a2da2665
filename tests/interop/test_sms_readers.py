"""Two readers that share no code with ours read what we write."""

import json
import struct
import subprocess

import pytest

from reprise_contracts.sms import gsm7, rp, tp
from reprise_contracts.sms.text import split
from reprise_contracts.sms.times import Relative

AT = 1_773_497_366_000  # 2026-03-14 14:09:26 UTC
CENTRE = "+15555550100"
ALPHABET = "".join(char for char in gsm7.SEPTETS if char.isprintable())
TEXTS = ["A", "1234567", "x" * 160, ALPHABET, "こんにちは", "ok 😀", "a€" * 120, "Я😀" * 40]
PARTS = [part for text in TEXTS for part in split(text, 42)]
SUBMITS = [
    rp.Data(at, True, CENTRE, tp.Submit(at + 100, "112", part, validity=Relative(167)))
    for at, part in enumerate(PARTS)
]
DELIVERS = [
    rp.Data(at, False, CENTRE, tp.Deliver(sender, AT, part, zone_minutes=-300))
    for at, part in enumerate(PARTS)
    for sender in ("+15555550101", "1501", "Reprise")
]
STATUS = rp.Data(1, False, CENTRE, tp.StatusReport(17, "1501", AT, AT + 5000, tp.Status.EXPIRED))
ANSWERS = [
    rp.Ack(2, False, tp.SubmitReport(AT)),
    rp.Ack(3, True, tp.DeliverReport()),
    rp.Error(4, False, rp.Cause.TRANSFER_REJECTED, tp.SubmitReport(AT, tp.Failure.DUPLICATE)),
    rp.Error(5, True, rp.Cause.MEMORY_FULL, tp.DeliverReport(tp.Failure.MEMORY_FULL)),
    rp.MemoryAvailable(6),
]


def by_pycrate(message):
    layer = pytest.importorskip("pycrate_mobile.TS24011_PPSMS", reason="needs pycrate")
    kinds = {rp.Data: "RP_DATA", rp.Ack: "RP_ACK", rp.Error: "RP_ERROR"}
    end = "MO" if message.from_phone else "MT"
    read = getattr(
        layer, f"{kinds[type(message)]}_{end}" if type(message) in kinds else "RP_SMMA"
    )()
    read.from_bytes(bytes(message))
    assert read.to_bytes() == bytes(message)
    assert read["Ref"].get_val() == message.reference
    return read


def test_pycrate_reads_our_texts():
    for message in SUBMITS + DELIVERS:
        ours, theirs = message.tpdu, by_pycrate(message)["RPUserData"][-1]
        field, address = ("TP_DA", ours.to) if message.from_phone else ("TP_OA", ours.sender)
        plus = "+" * (theirs[field]["Type"].get_val() == 1)
        assert plus + theirs[field]["Num"].decode() == address
        assert theirs["TP_UD"]["UD"].decode() == ours.user_data.text
        if place := ours.user_data.concatenation:
            assert tuple(theirs["TP_UD"]["UDH"]["UDH"][0]["V"].get_val()) == place


def test_pycrate_reads_our_reports():
    status = by_pycrate(STATUS)["RPUserData"][-1]
    assert (status["TP_MR"].get_val(), status["TP_ST"].get_val()) == (17, 0x46)
    assert tuple(status["TP_DT"].decode()[0][:6]) == (2026, 3, 14, 14, 9, 31)
    for message in ANSWERS:
        read = by_pycrate(message)
        if isinstance(message, rp.Error):
            assert read["RPCause"][-1]["Value"].get_val() == message.cause
            assert read["RPUserData"][-1]["TP_FCS"].get_val() == message.report.cause


def capture(messages):
    """A pcap file of raw IP, with each message in a SIP MESSAGE of its own."""
    file = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    for at, body in enumerate(map(bytes, messages)):
        sip = (
            f"MESSAGE sip:a@ims.test SIP/2.0\r\nCall-ID: {at}\r\nCSeq: 1 MESSAGE\r\n"
            f"Content-Type: {rp.CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\n\r\n"
        ).encode() + body
        udp = struct.pack("!4H", 5060, 5060, 8 + len(sip), 0) + sip
        ip = struct.pack("!BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, *[0x7F000001] * 2)
        file += struct.pack("<4I", at, 0, *[len(ip + udp)] * 2) + ip + udp
    return file


def expected_of_tshark(message):
    fields = {"gsm_a.rp.rp_message_reference": f"{message.reference:#04x}", "_ws.malformed": None}
    match message:
        case rp.Data(tpdu=tp.StatusReport()):
            fields |= {"gsm_sms.tp-mr": "17", "gsm_sms.tp-ra": "1501"}
            fields |= {"gsm_sms.dis_field.st_error": "2", "gsm_sms.dis.field_st_reason": "6"}
        case rp.Data(tpdu=tpdu):
            fields["gsm_a.dtap.cld_party_bcd_num"] = CENTRE[1:]
            fields["gsm_sms.sms_text"] = tpdu.user_data.text
            if place := tpdu.user_data.concatenation:
                names = [f"gsm_sms.udh.mm.msg_{name}" for name in ("id", "parts", "part")]
                fields |= zip(names, map(str, place), strict=True)
            if message.from_phone:
                fields |= {"gsm_sms.tp-da": "112", "gsm_sms.tp-mr": str(tpdu.reference)}
                fields["gsm_sms.vp.validity_period"] = "167"
            else:
                fields["gsm_sms.tp-oa"] = tpdu.sender.removeprefix("+")
                fields |= {"gsm_sms.scts.hour": "9", "gsm_sms.scts.timezone": "20"}
        case rp.Error(cause=cause, report=report):
            fields |= {"gsm_a.rp.cause": str(cause), "gsm_sms.tp-fcs": f"{report.cause:#04x}"}
        case rp.Ack(from_phone=False):
            fields |= {"gsm_sms.scts.year": "26", "gsm_sms.scts.seconds": "26"}
    return fields


def test_tshark_reads_what_we_write(tool, tmp_path):
    messages = [*SUBMITS, *DELIVERS, STATUS, *ANSWERS]
    expected = [expected_of_tshark(message) for message in messages]
    (path := tmp_path / "sms.pcap").write_bytes(capture(messages))
    command = [tool("tshark"), "-n", "-r", path, "-o", "gsm_sms.reassemble:FALSE", "-T", "json"]
    command += [f"-e{name}" for name in set().union(*expected)]
    done = subprocess.run(command, capture_output=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr.decode()
    for fields, packet in zip(expected, json.loads(done.stdout), strict=True):
        layers = packet["_source"]["layers"]
        assert {name: layers.get(name, [None])[0] for name in fields} == fields
