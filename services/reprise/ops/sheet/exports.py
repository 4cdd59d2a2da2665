"""What the records of Open5GS and PyHSS say of each subscriber.

Open5GS has one record for each. PyHSS has up to three: `auc` with the keys, `subscriber` for the
packet core, which names its `auc` by id, and `ims_subscriber`, which has only the IMSI.
"""

import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, TypeAlias

from msgspec import Struct, field

from reprise.ops.sheet.columns import folded
from reprise.ops.sheet.rows import Rows, Sheet, left_out
from reprise.runtime.settings import Settings
from reprise_contracts.subscriber import Remark

Found: TypeAlias = tuple[int, dict[str, Any]]  # a line, and the fields of the record there


class Kind(Enum):
    OPEN5GS = auto()
    AUC = auto()
    SUBSCRIBER = auto()
    IMS_SUBSCRIBER = auto()


# Field names are folded, so `security.k` is "securityk".
_MARKS = {
    Kind.OPEN5GS: {"securityk"},
    Kind.IMS_SUBSCRIBER: {"imssubscriberid", "msisdnlist", "ifcpath"},
    Kind.SUBSCRIBER: {"defaultapn", "apnlist"},
    Kind.AUC: {"aucid"},
}
_KEYS = {
    Kind.OPEN5GS: {"k": "security.k", "opc": "security.opc", "op": "security.op"}
    | {"amf": "security.amf"},
    Kind.AUC: {"k": "ki", "opc": "opc", "amf": "amf"},
}
_NUMBERS = re.compile(r"msisdn(?:list|[0-9]*)")
_USED = {"imsi", "iccid", "aucid", "enabled"}
_USED |= {folded(name) for keys in _KEYS.values() for name in keys.values()}
_NO_KEYS = {
    Kind.OPEN5GS: "has no security.k with a security.opc or security.op",
    Kind.AUC: "has no ki and opc; PyHSS's API gives them only with api.enable_insecure_auc set",
}
_SQN = "the SQN is not carried over; the SIM resynchronises when it first registers"


def kind_of(names: Iterable[str]) -> Kind | None:
    given = set(map(folded, names))
    if "aucid" in given and not given.isdisjoint({"subscriberid", "msisdn"}) and "ki" not in given:
        return Kind.SUBSCRIBER
    return next((kind for kind, marks in _MARKS.items() if marks & given), None)


class _Record(Struct, frozen=True):
    at: int
    kind: Kind
    values: dict[str, Any]  # by folded name

    def text(self, name: str) -> str:
        value = self.values.get(folded(name))
        return "" if value is None else str(value).strip()

    def numbers(self) -> list[str]:
        """A list may also be written into one text, with or without brackets and quotes."""
        texts = (self.text(name) for name in sorted(self.values) if _NUMBERS.fullmatch(name))
        items = (each.strip("[]\"' ") for text in texts for each in re.split("[,;]", text))
        return [each for each in items if each]


class _Sim(Struct):
    """The records of one IMSI."""

    keys: _Record | None = None
    others: list[_Record] = field(default_factory=list)


def gather(found: Iterable[Found], settings: Settings, sheet: Sheet) -> None:
    rows = Rows(sheet, settings, msisdns=True)
    records: list[_Record] = []
    unused: dict[str, None] = {}
    for at, (line, fields) in enumerate(found, 1):
        sheet.record_lines.append(line)
        values = {folded(name): value for name, value in fields.items()}
        # What is sent to PyHSS's API to make an `auc` has no id yet.
        if not (kind := kind_of(values) or ("ki" in values and Kind.AUC)):
            problem = "is no subscriber of Open5GS (with security.k) or of PyHSS (with its id)"
            sheet.faults.append(sheet.remark(at, problem))
            continue
        unused |= dict.fromkeys(name for name in fields if not _is_used(folded(name)))
        records.append(_Record(at, kind, {n: v for n, v in values.items() if _is_used(n)}))
        if str(values.get("sqn") or values.get("securitysqn") or 0) != "0":
            rows.warn_once(at, _SQN)
        if str(values.get("subscriberstatus") or 0) != "0":
            rows.warn_once(at, "Open5GS bars this subscriber, and that is not carried over")
    if unused:
        sheet.warnings.append(Remark(sheet.record_lines[0], left_out(sorted(unused))))
    for imsi, sim in _joined(records, sheet).items():
        _add(imsi, sim, rows, sheet)
    rows.finish()


def _is_used(name: str) -> bool:
    return bool(name in _USED or not name or _NUMBERS.fullmatch(name))


def _joined(records: list[_Record], sheet: Sheet) -> dict[str, _Sim]:
    def fault(record: _Record, problem: str) -> None:
        sheet.faults.append(sheet.remark(record.at, problem))

    aucs: dict[str, _Record] = {}
    for auc in (each for each in records if each.kind is Kind.AUC and each.text("auc_id")):
        if (first := aucs.setdefault(auc.text("auc_id"), auc)) is not auc:
            fault(auc, f"has the same auc_id as record {first.at}")
    claimed = {each.text("auc_id") for each in records if each.kind is Kind.SUBSCRIBER} - {""}
    sims: dict[str, _Sim] = {}
    for record in records:
        if record.kind is Kind.AUC and record.text("auc_id") in claimed:
            continue
        if not (imsi := record.text("imsi")):
            fault(
                record, "has no imsi" + ", and no subscriber names it" * (record.kind is Kind.AUC)
            )
            continue
        sim = sims.setdefault(imsi, _Sim())
        keys = record if record.kind in _KEYS else None
        if keys is None:
            sim.others.append(record)
        names_auc = record.kind is Kind.SUBSCRIBER and aucs and record.text("auc_id")
        if names_auc and not (keys := aucs.get(record.text("auc_id"))):
            fault(record, "its auc_id is not among the file's auc records")
        if keys and sim.keys:
            fault(record, f"its imsi already has the keys of record {sim.keys.at}")
        sim.keys = sim.keys or keys
    return sims


def _add(imsi: str, sim: _Sim, rows: Rows, sheet: Sheet) -> None:
    # The IMS's own number comes first, and so becomes the default identity.
    records = sorted(sim.others, key=lambda record: record.kind is not Kind.IMS_SUBSCRIBER)
    records += [sim.keys] if sim.keys else []
    for record in records:
        if record.text("enabled").lower() in ("0", "false", "f"):
            rows.warn_once(record.at, "this subscriber is disabled in PyHSS, and is left out")
            return
    texts, places = {"imsi": imsi}, {"imsi": (records[0].at, "imsi")}
    if keys := sim.keys:
        for column, name in _KEYS[keys.kind].items():
            texts[column], places[column] = keys.text(name), (keys.at, name)
        if not (texts["k"] and (texts["opc"] or texts.get("op"))):
            sheet.faults.append(sheet.remark(keys.at, _NO_KEYS[keys.kind]))
            return
        if texts["opc"]:
            texts.pop("op", None)  # Open5GS does not look at it either
        if iccid := keys.text("iccid"):
            texts["iccid"], places["iccid"] = iccid, (keys.at, "iccid")
    numbers: dict[str, int] = {}
    for record in records:
        for number in record.numbers():
            if number.removeprefix("+") not in (each.removeprefix("+") for each in numbers):
                numbers[number] = record.at
    listed = list(numbers)
    for column, part in (("number", listed[:1]), ("identities", listed[1:])):
        if part:
            texts[column], places[column] = ",".join(part), (numbers[part[0]], "msisdn")

    def blame(column: str, problem: str) -> Remark:
        at, name = places[column]
        return sheet.remark(at, f"{name}: {problem}")

    rows.add(records[0].at, texts, blame)
