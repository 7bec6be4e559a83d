"""The usual headers of ridership files, and the role that each column plays."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import product

from jaxrail.tables.sheet import Row, column_name


def _joined(firsts: str, seconds: str) -> list[str]:
    pairs = product(firsts.split(), seconds.split())
    return [name for first, second in pairs for name in (first + second, second + first)]


_IN = "entry tapin tapon checkin touchin swipein boarding board enter in on"
_OUT = "exit tapout tapoff checkout touchout swipeout alighting alight out off"
_PLACE = "stationid stopid stationcode stopcode station stop stn stationname stopname id code name"
_MOMENT = "datetime timestamp time ts hour at"
_SPAN = "interval period slot timeslot timeband timebin window"


def _words(text: str) -> list[str]:
    return text.split()


# By role, in order of preference, as `simplified` writes them. A `station` is an origin that
# needs no destination, and an `entry` or `exit` is a start whose header names the gate.
_HEADERS = {
    "card": [
        *_joined("card smartcard ticket token media user customer", "id no number num hash serial"),
        *_words("card smartcard ticket token pan uid passengerid riderid tarjeta carte karte"),
        *_words("卡号 票卡号 卡id"),
    ],
    "origin": [
        *_words("origin orig o origen origem origine"),
        *_joined(f"origin orig from start source o {_IN}", _PLACE),
        *_words("entry source von 起点 起点站 进站 进站站点 进站车站 进站名称 出发站 上车站"),
    ],
    "destination": [
        *_words("destination dest d destino destinazione"),
        *_joined(f"destination dest to end target d {_OUT}", _PLACE),
        *_words("target nach ziel 终点 终点站 出站 出站站点 出站车站 出站名称 到达站 下车站"),
    ],
    "station": [
        *_words(_PLACE)[:-3],
        *_words(
            "stationcomplex location estacion gare bahnhof haltestelle 车站 站点 站名 车站名称"
        ),
    ],
    "entry": [*_joined(_IN, _MOMENT), "进站时间"],
    "exit": [*_joined(_OUT, _MOMENT), "出站时间"],
    "start": [
        *_joined("start begin from", f"{_MOMENT} {_SPAN}"),
        *_words(f"start begin time datetime timestamp {_SPAN} timeinterval timeperiod timeofday"),
        *_joined("tap transaction txn event swipe transit deal departure origin", _MOMENT),
        *_words("hour hourofday hr departure hora heure zeit uhrzeit stunde inicio debut"),
        *_words("开始时间 时间 时段 小时 交易时间 刷卡时间"),
    ],
    "end": [*_joined("end to until", f"{_MOMENT} {_SPAN}"), *_words("end until fin ende 结束时间")],
    "passengers": [
        *_words("passengers passenger ridership riders pax entries boardings entrances tapins ons"),
        *_joined("passenger passengers pax rider riders trip trips entry", "count num total"),
        *_words("numberofpassengers numberoftrips estimatedaverageridership trips journeys demand"),
        *_words("count counts flow volume people persons n pasajeros viajes passageiros voyageurs"),
        *_words("fahrgaste anzahl 客流 客流量 人数 人次 进站量 进站人数 in"),
    ],
    "exits": _words("exits out alightings tapouts offs exitcount 出站量 出站人数"),
    "date": [
        "date",
        *_joined("service business operating travel trip transaction entry", "date day"),
        *_words("scenario day daytype weekday dayofweek fecha datum jour 日期 交易日期 运营日"),
    ],
    "tap": [
        *_words("tap inout inorout entryexit direction event action status type 进出站 交易类型"),
        *_joined("tap event transaction txn gate", "type direction"),
    ],
}
_SAME_ROLE = {"origin": ("station",), "start": ("entry",)}
LABEL_HEADERS = ("scenario", "day", "daytype", "weekday", "dayofweek")


def simplified(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    kept = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in kept if c.isalnum() or (c > "\u036f" and _is_mark(c)))


def _is_mark(character: str) -> bool:
    """The vowel signs of Indian scripts and the voicing marks of kana tell names apart."""
    return unicodedata.category(character).startswith("M")


def is_total(cell: str) -> bool:
    """Whether the cell labels a sum of other rows or columns."""
    return cell.lower().rstrip(":") in ("total", "totals", "grand total", "sum", "合计", "总计")


def is_card(name: str) -> bool:
    """Whether a header names fare-card numbers."""
    word = simplified(name)
    numbered = re.search("card.*(id|no|num|number|hash|serial)$|(hashed|masked)card", word)
    return word in _HEADERS["card"] or numbered is not None


def find_roles(header: Row, mapped: Mapping[str, str]) -> dict[str, str]:
    """Column names by role. Those that the user `mapped` come first."""
    names = [name for name in header.names if name]
    roles = {}
    for role, given in mapped.items():
        alike = [name for name in names if name == column_name(given)]
        alike += [name for name in names if simplified(name) == simplified(given)]
        if alike:
            roles[role] = alike[0]
    taken = {*mapped, *(same for role in mapped for same in _SAME_ROLE.get(role, ()))}
    # A unit or a format in brackets is no part of a name.
    free = {
        simplified(re.sub(r"[(\[].*", "", n)): n for n in names[::-1] if n not in roles.values()
    }
    for role, usual in _HEADERS.items():
        word = next((word for word in usual if word in free), None)
        if word and role not in taken:
            roles[role] = free.pop(word)
    if "card" not in roles and (cards := [name for name in free.values() if is_card(name)]):
        roles["card"] = cards[0]
    # These two are stations, unless other columns are.
    are_times = "destination" in roles or (
        "from" in free and bool({"origin", "station"} & set(roles))
    )
    ends = ("start", "end") if are_times else ("origin", "destination")
    if not {"origin", "station"} & set(roles):
        ends = ("origin", ends[1])
    for word, role in zip(("from", "to"), ends, strict=True):
        if word in free and role not in mapped:
            roles.setdefault(role, free[word])
    return roles
