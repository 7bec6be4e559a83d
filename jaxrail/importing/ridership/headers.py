"""The usual words of ridership files, in several languages, and the role that each column plays."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import product

from jaxrail.tables.sheet import Row, column_name

NONE = "none"  # as a column's name: the table has no such column


def simplified(text: str) -> str:
    """Letters and digits alone, without case or accents."""
    kept = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in kept if c.isalnum() or (c > "\u036f" and _is_mark(c)))


def _is_mark(character: str) -> bool:
    """The vowel signs of Indian scripts and the voicing marks of kana tell names apart."""
    return unicodedata.category(character).startswith("M")


def words_in(text: str) -> list[str]:
    """The `simplified` words of a text, which may be in camelCase."""
    parts = re.split(r"[\s!-/:-@\[-`{-~\u2010-\u2027\u2190-\u21ff]+|(?<=[a-z])(?=[A-Z])", text)
    return list(filter(None, map(simplified, parts)))


def _words(text: str) -> list[str]:
    return [simplified(word) for word in text.split()]


def _joined(firsts: str, seconds: str) -> list[str]:
    pairs = product(_words(firsts), _words(seconds))
    return [name for first, second in pairs for name in (first + second, second + first)]


_IN = "entry tapin tapon checkin touchin swipein boarding board enter in on"
_OUT = "exit tapout tapoff checkout touchout swipeout alighting alight out off"
# Counts of those who enter and leave. Scripts without spaces are searched for them.
_ENTRIES = (
    "entries boardings entrances tapins ons boarders entradas entrada ingresos subidas abordajes "
    "embarques embarque entrees entree montees montants einsteiger einstiege saliti ingressi "
    "instappers påstigande påstigende giriş вход входы"
)
_EXITS = (
    "exits alightings tapouts offs alighters salidas salida egresos bajadas descensos saídas saída "
    "desembarques desembarque sorties sortie descentes descendants aussteiger ausstiege discesi "
    "uscite uitstappers avstigande avstigende \u00e7\u0131k\u0131\u015f cikis выход выходы"
)
_ENTRIES_CJK = "进站 進站 入站 上车 上車 乘车 乘車 乗車 入場 승차"
_EXITS_CJK = "出站 下车 下車 降車 出場 하차"
_BOTH_CJK = _words("进出 進出 出入 上下车 上下車 乗降 入出場 승하차")
_COUNT_CJK = "量 人数 人數 人次 人員 客流 인원 인원수 승객수 총승객수"
_PLACE = "stationid stopid stationcode stopcode station stop stn stationname stopname id code name"
_PLACE_ABROAD = "estacion estação gare stazione bahnhof haltestelle parada"
_MOMENT = "datetime timestamp time ts hour at"
_SPAN = "interval period slot timeslot timeband timebin window"
_DAY_TYPES = "scenario day daytype weekday dayofweek daytypename typeofday tipodia catjour 요일"

# By role, in order of preference. A `station` is an origin that needs no destination, and an
# `entry` or `exit` is a start whose header names the gate.
_HEADERS = {
    "card": [
        *_joined("card smartcard ticket token media user customer", "id no number num hash serial"),
        *_words("card smartcard ticket token pan uid passengerid riderid tarjeta carte karte"),
        *_words("卡号 票卡号 卡id 卡號 카드번호"),
    ],
    "origin": [
        *_words("origin orig o origen origem origine"),
        *_joined(f"origin orig from start source o {_IN} ent", _PLACE),
        *_words("entry source von 起点 起点站 进站 进站站点 进站车站 进站名称 出发站 上车站"),
        *_words("進站 起站 起點 起點站 進站車站 発駅 乗車駅 승차역 승차역명 출발역 mnlco"),
        *_joined("origen origem origine", _PLACE_ABROAD),
    ],
    "destination": [
        *_words("destination dest d destino destinazione"),
        *_joined(f"destination dest to end target d {_OUT} ext", _PLACE),
        *_words("target nach ziel 终点 终点站 出站 出站站点 出站车站 出站名称 到达站 下车站"),
        *_words("迄站 訖站 終點 終點站 出站車站 着駅 降車駅 하차역 하차역명 도착역 mnlcd"),
        *_joined("destino destination destinazione", _PLACE_ABROAD),
    ],
    "station": [
        *_words(_PLACE)[:-3],
        *_words(f"stationcomplex location {_PLACE_ABROAD} 车站 站点 站名 车站名称 車站 車站名稱"),
        *_words("駅 駅名 역명 역사명 지하철역 역 ptcode libellearret станция istasyon"),
    ],
    "entry": [*_joined(_IN, _MOMENT), *_words("进站时间 進站時間")],
    "exit": [*_joined(_OUT, _MOMENT), *_words("出站时间 出站時間")],
    "start": [
        *_joined("start begin from", f"{_MOMENT} {_SPAN}"),
        *_words(f"start begin time datetime timestamp {_SPAN} timeinterval timeperiod timeofday"),
        *_joined("tap transaction txn event swipe transit deal departure origin", _MOMENT),
        *_words("hour hourofday hr departure hora heure zeit uhrzeit stunde inicio debut"),
        *_words("开始时间 时间 时段 小时 交易时间 刷卡时间 時段 時間 小時 時間帯 時刻 시간 시간대"),
        *_words("timeperhour timeperiodname periodname tiempo horario franja franjahoraria ora"),
    ],
    "end": [*_joined("end to until", f"{_MOMENT} {_SPAN}"), *_words("end until fin ende 结束时间")],
    "passengers": [
        *_words("passengers passenger ridership riders pax entries boardings entrances tapins ons"),
        *_joined("passenger passengers pax rider riders trip trips entry", "count num total"),
        *_words("numberofpassengers numberoftrips estimatedaverageridership trips journeys demand"),
        *_words("count counts flow volume people persons n pasajeros viajes passageiros voyageurs"),
        *_words("fahrgaste anzahl 客流 客流量 人数 人次 进站量 进站人数 in"),
        *_words(f"{_ENTRIES} tapin boarding rides afluencia validaciones validations passeggeri"),
        *_joined(_ENTRIES_CJK, _COUNT_CJK),
        *_words("人數 人員 運量 인원 인원수 승객수 승차 乗車 throughput vol"),
    ],
    "exits": [
        *_words(f"exits out {_EXITS} exitcount tapout alighting 하차 降車"),
        *_joined(_EXITS_CJK, _COUNT_CJK),
    ],
    "date": [
        "date",
        *_joined("service business operating travel trip transaction entry", "date day"),
        *_words("수송일자 사용일자 날짜 일자 日付 年月日 營運日 fechatransaccion дата tarih"),
        *_words(f"{_DAY_TYPES} fecha datum jour 日期 交易日期 运营日"),
    ],
    "month": _words("yearmonth monthyear month monthbeginning mes mois monat 年月 月份 사용월 월"),
    "year": _words("year anio año annee jahr 年 年份 연도"),
    "tap": [
        *_words("tap inout inorout entryexit direction event action status type 进出站 交易类型"),
        *_joined("tap event transaction txn gate", "type direction"),
    ],
}
# Words that may be left out of a header that is not recognised with them.
_FILLERS = set(
    _words(
        "total average avg mean estimated daily hourly monthly number num of volume count cnt "
        "gate gated faregate complex pt mode de e s"
    )
)
_SAME_ROLE = {"origin": ("station",), "start": ("entry",)}
_TOTALS = set(
    _words(
        "total totals grandtotal subtotal sum suma summe gesamt insgesamt totale totaal totales "
        "totalgeneral allstations toplam итого всего 合计 总计 合計 總計 小計 計 합계 총계 소계 계"
    )
)
_MANY_DAYS = "monthly annual yearly mensual mensal mensuel monatlich 월별 월간 月間 月度 每月"
_AVERAGES = _words("average avg mean daily typical promedio media moyenne 平均 日均 평균")
_ENTRY_CELL = re.compile(
    r"(tap|touch|check|swipe|gate)?(in|on|i|entry|enter)|board(ing)?|.*[进進入]站?"
)
_EXIT_CELL = re.compile(r"(tap|touch|check|swipe|gate)?(out|off|o|exits?)|alight(ing)?|.*出站?")
_ENTRY_WORDS, _EXIT_WORDS = _words(f"{_ENTRIES} {_ENTRIES_CJK}"), _words(f"{_EXITS} {_EXITS_CJK}")
_ORIGIN_WORDS = "origin origins orig o from origen origem origine von 起点 起站 発 출발"
_DESTINATION_WORDS = "destination destinations dest d to destino nach ziel 终点 迄站 着 도착"


def is_total(cell: str) -> bool:
    """Whether the cell labels a sum of other rows or columns."""
    return len(cell) < 20 and not cell[:1].isdigit() and simplified(cell) in _TOTALS


def is_margin(cell: str) -> bool:
    """Whether the cell labels a matrix's row or column of sums, as `Total` and `Exits` do."""
    rest = [word for word in words_in(cell) if word not in (*_TOTALS, "all")]
    return bool(simplified(cell)) and all(w in _ENTRY_WORDS or w in _EXIT_WORDS for w in rest)


def is_card(name: str) -> bool:
    """Whether a header names fare-card numbers."""
    word = simplified(name)
    numbered = re.search("card.*(id|no|num|number|hash|serial)$|(hashed|masked)card", word)
    return word in _HEADERS["card"] or numbered is not None


def is_day_type(name: str) -> bool:
    """Whether a header names labels such as `weekday`, rather than dates."""
    return simplified(name) in _words(_DAY_TYPES)


def is_line(name: str) -> bool:
    """Whether a header names lines, routes or fares, whose rows are parts of one count."""
    return _has(name, _words("line route linea linha ligne linie fare ticket 호선 线路 路線"))


def is_many_days(text: str) -> bool:
    """Whether a header or title says that its counts add up a month or a year."""
    return _has(text, _words(_MANY_DAYS)) and not is_average(text)


def is_average(text: str) -> bool:
    """Whether a header or title says that its counts are those of one average day."""
    return _has(text, _AVERAGES)


def tap_gate(cell: str) -> bool | None:
    """True for a cell that says entry, False for one that says exit, None for anything else."""
    word = simplified(cell)
    if word in _ENTRY_WORDS or _ENTRY_CELL.fullmatch(word):
        return True
    return False if word in _EXIT_WORDS or _EXIT_CELL.fullmatch(word) else None


def gate_in(text: str) -> bool | None:
    """True if a header speaks of entries only, False if of exits only, and otherwise None."""
    text = re.sub(r"(?i)off[\s_-]*peak", "", text)
    entries, exits = _has(text, _ENTRY_WORDS + _words(_IN)), _has(text, _EXIT_WORDS + _words(_OUT))
    return None if entries == exits or _has(text, _BOTH_CJK) else entries


def trip_end_in(text: str) -> bool | None:
    """True if a label speaks of origins only, False if of destinations only, and otherwise None."""
    gate = gate_in(re.sub(r"(?i)\b(in|on)\b", "", text) if len(text.split()) > 2 else text)
    origins = gate is True or _has(text, _words(_ORIGIN_WORDS))
    destinations = gate is False or _has(text, _words(_DESTINATION_WORDS))
    return None if origins == destinations else origins


def _has(text: str, wanted: list[str]) -> bool:
    words, whole = words_in(re.sub(r"\d+", " ", text)), simplified(text)
    return any(word in words or (word >= "\u1100" and word in whole) for word in wanted)


def find_column(header: Row, given: str) -> str | None:
    """The column that a user means by its header, or by its number from 1."""
    titled = list(zip(header.names, header.cells, strict=True))
    alike = [name for name, cell in titled if column_name(cell) == column_name(given)]
    alike += [name for name, cell in titled if simplified(cell) == simplified(given) != ""]
    is_number = given.isdecimal() and 1 <= int(given) <= len(titled)
    if is_number and not (alike and all(c.strip().isdecimal() for c in header.cells if c.strip())):
        return header.names[int(given) - 1]
    return alike[0] if alike else None


def find_roles(header: Row, mapped: Mapping[str, str]) -> dict[str, str]:
    """Column names by role. Those that the user `mapped` come first."""
    found = {role: find_column(header, name) for role, name in mapped.items() if role != "times"}
    roles = {role: name for role, name in found.items() if name}
    taken = {*mapped, *(same for role in mapped for same in _SAME_ROLE.get(role, ()))}
    # A unit or a format in brackets is no part of a name.
    titles = {
        name: re.sub(r"[(\[\uff08].*", "", cell)
        for name, cell in zip(header.names, header.cells, strict=True)
        if cell.strip() and name not in roles.values()
    }
    free = {simplified(title): name for name, title in reversed(titles.items())}
    _take_usual(roles, free, taken)
    if "card" not in roles and (cards := [name for name in free.values() if is_card(name)]):
        roles["card"] = cards[0]
    _take_from_and_to(roles, free, mapped)
    if simplified(titles.get(roles.get("origin", ""), "")) == "entry" and "exit" in free:
        roles |= {} if "destination" in {*roles, *mapped} else {"destination": free["exit"]}
    taken |= {"station", "origin"} if {"station", "origin"} & set(roles) else set()
    taken |= {"start", "entry", "exit"} if {"start", "entry", "exit"} & set(roles) else set()
    unused = {name: title for name, title in titles.items() if name not in roles.values()}
    taken |= {*roles, "card", "date", "tap", *["passengers"] * ("card" in roles)}
    _take_usual(roles, _without_fillers(unused), taken)
    if "passengers" not in {*roles, *taken} and "num" in free:
        roles["passengers"] = free["num"]
    return roles


def _take_usual(roles: dict[str, str], free: dict[str, str], taken: set[str]) -> None:
    for role, usual in _HEADERS.items():
        word = next((word for word in usual if word in free), None)
        if word and role not in taken:
            roles[role] = free.pop(word)


def _take_from_and_to(roles: dict[str, str], free: dict[str, str], mapped: Mapping) -> None:
    """These two are stations, unless other columns are."""
    pair = ("desde", "hasta") if "desde" in free else ("from", "to")
    if {"from", "to"} <= set(free) and "start" in roles and roles.get("origin", "")[:4] == "from":
        return  # the ids or names of the stations in `from_name` and `to_name`
    has_origin = bool({"origin", "station"} & set(roles))
    are_times = "destination" in roles or (pair[0] in free and has_origin)
    ends = (
        "start" if are_times and has_origin else "origin",
        "end" if are_times else "destination",
    )
    for word, role in zip(pair, ends, strict=True):
        if word in free and role not in mapped:
            roles.setdefault(role, free[word])


def _without_fillers(titles: Mapping[str, str]) -> dict[str, str]:
    """Columns by their headers' other words. Of several alike, only a lone average is kept."""
    alike: dict[str, list[str]] = {}
    for name, title in titles.items():
        if len(rest := "".join(w for w in words_in(title) if w not in _FILLERS)) > 2:
            alike.setdefault(rest, []).append(name)
    averages = {rest: [n for n in ns if is_average(titles[n])] or ns for rest, ns in alike.items()}
    return {rest: names[0] for rest, names in averages.items() if len(names) == 1}
