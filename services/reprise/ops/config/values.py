"""The texts in the configuration that have a syntax of their own, and their normal forms."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from ipaddress import ip_address, ip_network
from urllib.parse import urlsplit

from reprise.ims.peers import port_for, transport_of
from reprise.ops.config import dialplan, tomlfile
from reprise.ops.config.groups import as_label, as_member
from reprise.ops.config.rooms import as_pin
from reprise.runtime.settings import (
    Bus,
    Codes,
    Diameter,
    Dns,
    Edge,
    Emergency,
    Enum,
    Group,
    Hss,
    Limits,
    Listen,
    Media,
    Mrf,
    Override,
    Pcf,
    Pcrf,
    Peer,
    Policy,
    Provider,
    Psap,
    Room,
    Rule,
    Settings,
    Smpp,
    Sms,
    Ut,
    Voicemail,
    Websocket,
)
from reprise_contracts.location import cells, services
from reprise_contracts.location.civic import Civic
from reprise_contracts.numbering import as_number
from reprise_contracts.sip.errors import MalformedError
from reprise_contracts.sip.syntax import host_port
from reprise_contracts.sip.uri import parse_uri
from reprise_contracts.sms.address import MOST_DIGITS

_LABEL = r"[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?"
_HOST_AND_PORT = r"(\[[^\]]+\]|[^:\[\];]+)(?::([0-9]{1,5}))?"
_PATH = r"(?:/(?!\.\.?(?:/|$))[\w.~%+=:,-]*)*"


def _domain(text: str) -> str:
    domain = text.lower().removesuffix(".")
    if len(domain) > 253 or not re.fullmatch(rf"{_LABEL}(?:\.{_LABEL})*", domain):
        raise ValueError(f'{text!r} is no domain name; write one such as "ims.example.net"')
    return domain


def _country(text: str) -> str:
    from phonenumbers import SUPPORTED_REGIONS

    if text.upper() not in SUPPORTED_REGIONS:
        raise ValueError(f'{text!r} is no ISO 3166 country code; write one such as "GB" or "US"')
    return text.upper()


def _ip(text: str) -> str:
    try:
        return str(ip_address(text.removeprefix("[").removesuffix("]")))
    except ValueError:
        raise ValueError(
            f'{text!r} is no IP address; write one such as "127.0.0.1" or "[::1]", not a name'
        ) from None


def _network(text: str) -> str:
    try:
        return str(ip_network(text.strip("[]"), strict=False))
    except ValueError:
        raise ValueError(
            f'{text!r} must be an IP address or a network, such as "192.0.2.0/24", not a name'
        ) from None


def _address(text: str, default_port: int | None = None) -> str:
    found = re.fullmatch(_HOST_AND_PORT, text)
    if not found or not (found[2] or default_port) or text.isdigit():
        raise ValueError(f'{text!r} must be IP:port, such as "127.0.0.1:5060" or "[::1]:5060"')
    return host_port(_ip(found[1]), _port(found[2]) if found[2] else default_port)


def _port(digits: str) -> int:
    if not 0 < (port := int(digits)) < 65536:
        raise ValueError(f"the port must be from 1 to 65535, not {port}")
    return port


def _destination(text: str, port_of_ip: int | None = None) -> str:
    """An IP address or a name. A name gets no default port, since the DNS may give one."""
    found = re.fullmatch(_HOST_AND_PORT, text)
    if not found or text.isdigit():
        raise ValueError(
            f'{text!r} must be a name or IP:port, such as "sip.example.org" or "[::1]:5060"'
        )
    is_ip = re.fullmatch(r"\[.*|(.*\.)?[0-9]+\.?", found[1])
    host = _ip(found[1]) if is_ip else _domain(found[1])
    return host_port(host, _port(found[2]) if found[2] else port_of_ip if is_ip else None)


def _transport(text: str) -> str:
    if text.lower() not in ("", "udp", "tcp", "tls"):
        raise ValueError(f"the transport must be udp, tcp or tls, not {text!r}")
    return text.lower()


def _line(text: str) -> str:
    if len(text) > 100 or not text.replace("\xa0", " ").isprintable():
        raise ValueError("must be one line of up to 100 characters")
    return text.strip()


def _contact(text: str) -> str:
    if re.fullmatch(r"(sips?|mailto):[!-~]{3,200}", text.strip(), re.IGNORECASE):
        return text.strip()
    with suppress(ValueError):
        return f"tel:{_number(text.strip().lower().removeprefix('tel:'))}"
    raise ValueError(f"{text!r} must be a phone number, or a sip:, tel: or mailto: URI")


def _psap_uri(text: str) -> str:
    if text.lower().startswith("tel:"):
        return f"tel:{_number(text[4:])}"
    found = re.fullmatch(r"(sips?):([!-?A-~]+@)?([^;@]+)(;[!-?A-~]*)?", text, re.IGNORECASE)
    if not found:
        raise ValueError(f'{text!r} must be a URI such as "sip:sos@192.0.2.1:5060" or "tel:+33112"')
    before, params = f"{found[1].lower()}:{found[2] or ''}", found[4] or ""
    try:
        uri = parse_uri(f"{before}{_destination(found[3])}{params}")
    except MalformedError as error:
        raise ValueError(f"{text!r}: {error}") from None
    port = port_for(_transport(transport_of(uri)))
    return f"{before}{_destination(found[3], port)}{params}"


def _server_url(text: str, like: str = "https://lis.example.net/loc/") -> str:
    if "@" in text:  # the value is not quoted, since it may hold a password
        raise ValueError("a server's URL takes no user or password")
    if re.fullmatch(rf"https?://(?:[\w.-]+|\[[0-9a-f:.]+\])(?::[0-9]+)?{_PATH}", text, re.I | re.A):
        with suppress(ValueError):
            if urlsplit(text).port != 0:
                return text
    raise ValueError(f'{text!r} must be a URL with no query, such as "{like}"')


def _pcf_url(text: str) -> str:
    scheme, _, address = text.rstrip("/").partition("://")
    if scheme.lower() not in ("http", "https"):
        raise ValueError(f'must be like "http://192.0.2.42:7777", not {text!r}')
    return f"{scheme.lower()}://{_address(address, 7777)}"


def _bus_urls(text: str) -> str:
    urls = [url.strip() for url in text.split(",")]
    if not all(re.fullmatch(r"((nats|tls|wss?)://)?[^\s/]+(/[^\s/]\S*|/)?", url) for url in urls):
        # The value is not quoted, since it may hold a password.
        raise ValueError('must be URLs such as "nats://192.0.2.1:4222", split by commas')
    return ",".join(urls)


def _number(text: str) -> str:
    if not (number := as_number(text)):
        raise ValueError(f"{text!r} must be digits, with a + in front or with * and #")
    return number


def _centre(text: str) -> str:
    if len((number := _number(text)).removeprefix("+")) > MOST_DIGITS:
        raise ValueError(f"{text!r} has more than the {MOST_DIGITS} digits that an SMS can hold")
    return number


def _code(text: str) -> str:
    if not (code := as_number(text)) or code.startswith("+"):
        raise ValueError(f'{text!r} must be digits, * and #, such as "*77"; "" switches it off')
    return code


def _origin(text: str) -> str:
    """As a browser writes it: in lower case, with no path, and without the scheme's own port."""
    found = re.fullmatch(rf"([a-z][a-z0-9+.-]*)://{_HOST_AND_PORT}/?", text.lower())
    if found and not re.search(r"[^a-z0-9.:_\[\]-]", host := found[2].removesuffix("/")):
        usual = found[3] in (None, {"http": "80", "https": "443"}.get(found[1]))
        return f"{found[1]}://{host}{'' if usual else f':{found[3]}'}"
    if text != "*":
        raise ValueError(
            f'{text!r} is no origin; write one such as "https://phone.example.net", '
            'with no path, or "*" for any'
        )
    return text


def _prefix(text: str) -> str:
    return text if text in ("", "+") else _number(text)


def _optional(rule: Callable[[str], str]) -> Callable[[str], str]:
    return lambda text: text and rule(text)


_lost_url = partial(_server_url, like="https://ecrf.example.net/lost")
_sip_address = partial(_address, default_port=5060)

RULES: tomlfile.Rules = {
    (Settings, "domain"): _domain,
    (Settings, "country"): _optional(_country),
    (Listen, "sip"): _sip_address,
    (Listen, "trunk"): _address,
    (Listen, "advertise"): _ip,
    (Listen, "tls"): partial(_address, default_port=5061),
    (Listen, "trunk_tls"): _address,
    (Listen, "diameter"): _optional(partial(_address, default_port=3868)),
    (Listen, "http"): _optional(_address),
    (Listen, "held"): _optional(_address),
    (Listen, "lost"): _optional(_address),
    (Listen, "ut"): _optional(_address),
    (Listen, "smpp"): _optional(partial(_address, default_port=2775)),
    (Listen, "n5"): _optional(_address),
    (Edge, "sip"): _sip_address,
    (Edge, "trunk"): _address,
    (Edge, "advertise"): _ip,
    (Edge, "tls"): partial(_address, default_port=5061),
    (Edge, "trunk_tls"): _address,
    **{(table, key): _address for table in (Listen, Edge) for key in ("ws", "wss")},
    (Websocket, "origins"): _origin,
    (Dns, "servers"): partial(_address, default_port=53),
    (Mrf, "echo"): _optional(_number),
    (Mrf, "address"): _ip,
    (Mrf, "advertise"): _ip,
    (Media, "relays"): _address,
    (Diameter, "host"): _optional(_domain),
    (Diameter, "realm"): _optional(_domain),
    (Diameter, "peers"): _network,
    (Limits, "exempt"): _network,
    **{(table, "address"): partial(_address, default_port=3868) for table in (Hss, Pcrf)},
    **{(table, key): _optional(_domain) for table in (Hss, Pcrf) for key in ("realm", "host")},
    (Pcf, "url"): _pcf_url,
    (Policy, "networks"): _network,
    (Ut, "proxies"): _network,
    (Bus, "url"): _optional(_bus_urls),
    (Smpp, "numbers"): _centre,
    (Sms, "centre"): _centre,
    (Override, "code"): _optional(_code),
    **{(Codes, name): _optional(_code) for name in Codes.__struct_fields__},
    (Peer, "address"): _destination,
    (Peer, "transport"): _transport,
    (Peer, "prefixes"): _prefix,
    (Peer, "domains"): _domain,
    (Peer, "caller_id"): _optional(dialplan.as_public_number),
    (Peer, "catch_all"): _optional(as_member),
    (Rule, "match"): dialplan.as_pattern,
    (Rule, "to"): dialplan.as_replacement,
    (Rule, "peer"): str.lower,
    (Rule, "classes"): str.lower,
    (Enum, "zones"): _domain,
    (Voicemail, "number"): _number,
    (Group, "number"): _number,
    (Group, "name"): as_label,
    (Group, "members"): as_member,
    (Group, "overflow"): _optional(as_member),
    (Room, "number"): _number,
    (Room, "name"): as_label,
    (Room, "pin"): _optional(as_pin),
    (Room, "ring"): as_member,
    (Emergency, "numbers"): services.as_service,
    (Emergency, "location_servers"): _server_url,
    (Emergency, "lost"): _optional(_lost_url),
    (Emergency, "lost_redirects"): _lost_url,
    (Emergency, "transfer_number"): _optional(_number),
    (Emergency, "default_psap"): str.lower,
    **{(Provider, key): _line for key in ("name", "id")},
    (Provider, "contact"): _optional(_contact),
    (Psap, "uri"): _optional(_psap_uri),
    (Psap, "ring"): as_member,
    (Psap, "services"): services.as_service,
    (Psap, "cells"): cells.as_pattern,
    (Psap, "civic"): lambda text: str(Civic.parse(text)),
}
