"""Fuzz targets for the codecs, and for their offers and answers."""

from dataclasses import replace

import numpy as np

from reprise.media.codecs import available, open_codec, rtpmap
from reprise.media.codecs.formats import SPEECH
from reprise.media.negotiation import Negotiation, audio_in, awaits_resources
from reprise_contracts.media import amr
from reprise_contracts.sip import sdp
from reprise_contracts.sip.errors import MalformedError

_FORMATS = [format for name in available() for format in rtpmap.variants(name)]
_NOISE = np.random.default_rng(0).integers(-9000, 9000, 320, np.int16)


def payloads(data):
    """The first byte chooses the format. Each payload follows a byte with its length."""
    codec, at = open_codec(_FORMATS[sum(data[:1]) % len(_FORMATS)]), 1
    while at < min(len(data), 2000):
        payload, at = data[at + 1 : at + 1 + data[at]], at + 1 + data[at]
        _is_packed_again_as_it_was_read(payload)
        try:
            length = codec.samples_in(payload)
        except ValueError:
            assert len(codec.conceal()) == codec.format.frame_samples
        else:
            assert len(codec.decode(payload)) == length
    assert codec.samples_in(codec.encode(codec.conceal())) == codec.format.frame_samples


def _is_packed_again_as_it_was_read(payload):
    for band in amr.BANDS.values():
        for aligned in False, True:
            try:
                read = amr.unpack(band, payload, aligned)
            except ValueError:
                continue
            written = amr.pack(band, read, aligned)
            assert len(written) == len(payload) and amr.unpack(band, written, aligned) == read


def payload_seeds():
    seeds = []
    for at, format in enumerate(_FORMATS):
        sent = [open_codec(format).encode(_NOISE[: format.frame_samples])]
        if band := amr.BANDS.get(format.name):
            aligned = amr.parse_parameters(band, format.fmtp).octet_aligned
            frames = [amr.Frame(kind, bytes((bits + 7) // 8)) for kind, bits in band.bits.items()]
            sent += [amr.pack(band, amr.Payload((it, frames[-1]), 1), aligned) for it in frames]
        seeds.append(bytes([at]) + b"".join(bytes([len(each)]) + each for each in sent))
    return seeds


def offer(data):
    try:
        theirs = sdp.parse_sdp(data)
    except MalformedError:
        return
    awaits_resources(theirs)
    negotiation = Negotiation("192.0.2.9", 4000, tuple(SPEECH))
    answer = sdp.parse_sdp(bytes(negotiation.answer(theirs)))
    assert [each.kind for each in answer.media] == [each.kind for each in theirs.media]
    assert bool(audio_in(answer, SPEECH)) == bool(audio_in(theirs, SPEECH))
    for _ in "as an offer", "as an answer":
        if (far := negotiation.far) and far.format.name in available():
            open_codec(far.format)
        numbers = audio_in(sdp.parse_sdp(bytes(negotiation.offer())), SPEECH).formats
        assert len(set(numbers)) == len(numbers)
        negotiation.settle(theirs)


def offer_seeds():
    ours = Negotiation("192.0.2.1", 4000, tuple(SPEECH)).offer()
    narrowed = replace(SPEECH["AMR"], fmtp="mode-set=0,2;octet-align=1;crc=0")
    more = ["b=RS:0", "a=rtcp:9", "a=rtcp-mux", "a=des:qos mandatory local sendrecv"]
    other = sdp.Media(["m=audio 4000 RTP/AVP 98", *rtpmap.attributes(narrowed), *more])
    return [bytes(ours), bytes(sdp.Sdp(ours.lines, [other]))]
