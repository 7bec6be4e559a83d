"""The ways in which a station's name is written: abbreviated, with its line, or as its codes."""

import re
from contextlib import suppress
from typing import NamedTuple

from jaxrail.importing.ridership.headers import simplified, words_in
from jaxrail.tables.sheet import narrow

_ABBREVIATIONS = (
    "street=st saint=st avenue=av ave=av avenida=av square=sq road=rd boulevard=blvd place=pl "
    "parkway=pkwy center=ctr centre=ctr junction=jct heights=hts international=intl mount=mt"
)
_SHORT = dict(pair.split("=") for pair in _ABBREVIATIONS.split())
_STATION_WORD = re.compile(
    r"(?i)\s+((metro|subway|underground|overground|rail|railway|light rail|dlr|mrt|lrt)\s+)?"
    r"(station|stn\.?)$|(?<=.)(車站|车站|站|駅|역)$|^(estaci[oó]n|esta[cç][aã]o|station)\s+"
)
_COLOURS = "red|blue|green|yellow|orange|purple|pink|brown|silver|gold|grey|gray|violet|magenta"
_LINE_WORD = "lines?|l[ií]nea|linha|ligne|linie|lijn|branch"
_LINE_WORD_CJK = "호선|号线|號線|号線|线|線"
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")
_LINE_MARKS = tuple(
    map(
        re.compile,
        (
            rf"(?i)[\s_,-]+((?:{_LINE_WORD})\s*\w{{1,3}})$",
            rf"(?i)\s*[-\u2013,_]\s*([^\W_][\w& ]*\s(?:{_LINE_WORD})|{_COLOURS})$",
            rf"(?i)\s((?:{_COLOURS}|\w{{1,2}})\sline)$",
            r"[\s_-]+([LMUS]\d{1,2}[A-Z]?|LU|LO|NR|DLR|EL|TfL)$",
            r"(?<=[a-z])\.([A-Z])$",
            rf"[\s_-]*(\d{{1,2}}(?:{_LINE_WORD_CJK}))$",
            r"^([A-Z]{1,2}\d{0,2})\s?(?=[\u3040-\ud7af]{2})",
        ),
    )
)
_LEADING_CODE = re.compile(r"^(?:\d+\s?[-_]\s?|[A-Z]{1,3}\d{1,3}[A-Z]?[\s:_-]+)(?=[^\W\d_]{3})")
_CODE = re.compile(r"[A-Z]{1,4}\d{1,3}[A-Z]?")


class LineName(NamedTuple):
    """A name apart from what is added to tell its line, or to describe it."""

    base: str
    tags: frozenset[str]
    is_line: bool  # the tags can only be lines or codes


def bare(name: str) -> str:
    """Without the word for station, or the leading zeros that a spreadsheet drops."""
    name = re.sub(r"(?i)\s+((metro|subway)\s+)?(station|stn\.?)$|站$|^0+(?=\d+$)", "", name)
    return simplified(re.sub(r"(?<=\d)\.0+$", "", name))


def standard(name: str) -> str:
    """With the usual abbreviations, no word for station, and UTF-8 read twice put right."""
    for code_page in ("cp1252", "latin-1"):
        with suppress(UnicodeError):
            name = name.encode(code_page).decode()
    name = _STATION_WORD.sub("", name.strip()).replace("&", " and ").replace("臺", "台")
    name = re.sub(r"(?i)(?<=\d)(st|nd|rd|th)\b|['\u2019]|(?<=^[a-z]{2})0(?=\d$)", "", name)
    return "".join(_SHORT.get(word, word) for word in words_in(name))


def line_words(text: str) -> frozenset[str]:
    """What tells one line from another: `Line 1`, `L1` and `1호선` all give 1."""
    words = words_in(re.sub(rf"(?i)\b({_LINE_WORD})(\b|(?=\d))|{_LINE_WORD_CJK}", " ", text))
    return frozenset(re.sub(r"^[lm]?0*(?=\d)", "", word) for word in words)


def split_line(name: str) -> LineName:
    """`Alder (Line 2)`, `Alder - Red Line`, `Alder L2` and `BL板橋` as a station and its tags."""
    name = _STATION_WORD.sub("", narrow(name).strip())
    added = [first or second for first, second in _BRACKETS.findall(name)]
    is_line = all(map(_is_line, added))
    name = _LEADING_CODE.sub("", " ".join(_BRACKETS.sub(" ", name).split()))
    for mark in _LINE_MARKS:
        if found := mark.search(name):
            added.append(found[1])
            name = mark.sub("", name)
    return LineName(standard(name), line_words(" ".join(added)), is_line)


def _is_line(tag: str) -> bool:
    if re.search(rf"(?i)\b({_LINE_WORD})(\b|\d)|{_LINE_WORD_CJK}", tag):
        return True
    return all(
        re.fullmatch(rf"[A-Z\d]{{1,4}}|\d+|(?i:{_COLOURS})", word)
        for word in re.findall(r"\w+", tag)
    )


def joined_codes(name: str) -> list[str]:
    """The codes of an interchange that has one for each line, as `NS4/BP1` has; or none."""
    parts = re.split(r"\s*[/|+,;&-]\s*|\s+", name.strip().upper())
    are_codes = all(_CODE.fullmatch(p) or re.fullmatch("[A-Z]{2,3}", p) for p in parts)
    is_listed = "/" in name or all(map(_CODE.fullmatch, parts))
    return parts if parts[1:] and are_codes and is_listed and any(map(_CODE.match, parts)) else []


def joined_names(name: str) -> list[str]:
    """The names of a station complex, as in `Bank and Monument`; or none."""
    parts = re.split(r"\s*(?:/|\s&\s|\sand\s|\s\+\s)\s*(?![^()]*\))", name)
    return parts if len(parts) > 1 and all(parts) else []
