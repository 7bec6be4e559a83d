"""A file's text, whichever encoding it was saved in."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from jaxrail.case.errors import InputError
from jaxrail.case.limits import MAX_FILE_BYTES

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of `path`. `encoding` applies where the file is not recognisably Unicode."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if raw.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV")
    chosen = _unicode_encoding(raw) or encoding or _guess_code_page(path, raw)
    try:
        text = raw.decode(chosen)
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: not valid {chosen} text; save it as UTF-8") from None
    # 0x1A is the end-of-file mark of old Windows programs.
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _unicode_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Mostly UTF-8 is UTF-8 with a fault, which decoding then points to.
    text = raw.decode("utf-8", "replace")
    faults = text.count("\ufffd") - raw.count("\ufffd".encode())
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 3 * faults <= beyond_ascii else None


def _guess_code_page(path: Path, raw: bytes) -> str:
    # Western text has lone accents among ASCII letters; Chinese has runs of two bytes a character.
    long_runs = re.search(rb"[\x80-\xff]{4}", raw) is not None
    guess, name = ("gbk", "Chinese (GBK)") if long_runs else ("cp1252", "Western (Windows-1252)")
    advice = "save it as UTF-8, or name its code page with set.encoding= (cp1251, cp932, ...)"
    if not _decodes(raw, guess) or (long_runs and not _mostly_common_chinese(raw)):
        raise InputError(f"{path}: its encoding is not recognised; {advice}")
    log.warning("%s is not UTF-8 and was read as %s. If names look wrong, %s.", path, name, advice)
    return guess


def _mostly_common_chinese(raw: bytes) -> bool:
    """Other scripts decode as GBK too, but to its rare characters."""
    characters = re.findall(rb"[\x81-\xfe].", raw[:1_000_000], re.DOTALL)
    common = sum(0xA1 <= lead <= 0xD7 and trail >= 0xA1 for lead, trail in characters)
    return common >= 0.7 * len(characters)


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
