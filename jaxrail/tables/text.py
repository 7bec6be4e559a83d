"""A file's text, whichever encoding it was saved in."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple, cast

from jaxrail.errors import InputError
from jaxrail.limits import MAX_FILE_BYTES, MAX_LARGE_FILE_BYTES

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP_SIGNATURE = b"\x1f\x8b"
_BLOCK_BYTES = 16_000_000
_MAX_ROW_CHARACTERS = 16_000_000
_MAX_LINES_IN_CELL = 20


class Member(NamedTuple):
    """Bytes that can be read from their start again: a file, or a member of an archive."""

    open: Callable[[], IO[bytes]]
    size: int


def file_member(path: Path, large: bool = False) -> tuple[Member, bytes]:
    """A file within its size limit, unpacked if it is gzipped, and its first bytes."""
    try:
        member = Member(lambda: path.open("rb"), path.stat().st_size)
        with member.open() as stream:
            head = stream.read(8)
            if head.startswith(_GZIP_SIGNATURE):
                stream.seek(-4, io.SEEK_END)
                size = max(member.size, int.from_bytes(stream.read(), "little"))
                member = Member(lambda: cast(IO[bytes], gzip.open(path)), size)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    check_size(path, member.size, large)
    return member, head


def zipped_text(path: Path) -> Member | None:
    """The one file of a zip archive, if it is text, as operators publish large tables."""
    try:
        with zipfile.ZipFile(path) as archive:
            items = [
                i for i in archive.infolist() if not i.is_dir() and "__MACOSX" not in i.filename
            ]
            if len(items) != 1 or not items[0].filename.lower().endswith((".csv", ".tsv", ".txt")):
                return None
            archive.open(items[0]).close()  # fails if it has a password
    except (OSError, RuntimeError, zipfile.BadZipFile):
        return None

    def opened() -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:  # its file stays open for the member
            return archive.open(items[0])

    return Member(opened, items[0].file_size)


def check_size(path: Path, size: int, large: bool) -> None:
    most = MAX_LARGE_FILE_BYTES if large else MAX_FILE_BYTES
    if size > most:
        raise InputError(f"{path}: larger than the limit of {most // 10**6:,} MB")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of `path`. `encoding` applies where the file is not recognisably Unicode."""
    member, head = file_member(path)
    if head.startswith(WORKBOOK_SIGNATURES):
        raise InputError(f"{path}: this is a workbook or an archive; save it as text")
    return "".join(text for text, _ in TextFile(path, member, encoding).blocks())


@dataclass
class TextFile:
    """Decodes a file in blocks. The first block that is not plain ASCII settles the encoding."""

    path: Path
    member: Member
    said_encoding: str | None = None
    large: bool = False
    encoding: str | None = None

    def raw_blocks(self) -> Iterator[tuple[bytes, int]]:
        """Bytes that end with a line if they can, and how many have been read."""
        count = 0
        try:
            with self.member.open() as stream:
                while raw := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES):
                    count += len(raw)
                    check_size(self.path, count, self.large)
                    yield raw, count
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            cause = getattr(error, "strerror", None) or "the compressed data are damaged"
            raise InputError(f"{self.path}: {cause}") from None

    def blocks(self) -> Iterator[tuple[str, float]]:
        """Whole rows with `\\n` between them, and the share of the file read so far."""
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        decoder, rest, lines = None, "", 0
        for raw, count in chain(self.raw_blocks(), [(b"", self.member.size)]):
            if decoder is None and not (raw.isascii() and b"\0" not in raw[:200]):
                decoder = codecs.getincrementaldecoder(self._settled_encoding(raw))()
            try:
                text = decoder.decode(raw, not raw) if decoder else raw.decode("ascii")
            except UnicodeDecodeError as error:
                row = lines + raw.count(b"\n", 0, error.start) + 1
                cause = f"not valid {self.encoding} text; save it as UTF-8"
                raise InputError(f"{self.path}, row {row}: {cause}") from None
            lines += raw.count(b"\n")
            text = rest + newlines.decode(text, not raw)
            # 0x1A is the end-of-file mark of old Windows programs.
            end = _end_of_rows(text) if raw else len(text)
            text, rest = text[:end].rstrip("\x1a"), text[end:]
            if len(rest) > _MAX_ROW_CHARACTERS:
                raise InputError(f"{self.path}, row {lines + 1}: the row has no end")
            if text:
                text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\0", "")
                yield text, min(1, count / max(1, self.member.size))

    def _settled_encoding(self, raw: bytes) -> str:
        if self.encoding is None:
            said = self.said_encoding
            self.encoding = _unicode_encoding(raw) or said or _guess_code_page(self.path, raw)
        return self.encoding


def _end_of_rows(text: str) -> int:
    """After the last line break that is not inside quotes."""
    last = end = text.rfind("\n") + 1
    quotes = text.count('"', 0, end) if '"' in text else 0
    for _ in range(_MAX_LINES_IN_CELL):
        if quotes % 2 == 0:
            return end
        before = text.rfind("\n", 0, end - 1) + 1
        quotes, end = quotes - text.count('"', before, end), before
    return last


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
    if long_runs and _is_korean(raw):
        guess, name = "cp949", "Korean (CP949)"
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


def _is_korean(raw: bytes) -> bool:
    """Hangul fills only the first 25 of the 40 rows that the common Chinese characters fill."""
    characters = set(re.findall(rb"[\x81-\xfe].", raw[:1_000_000], re.DOTALL))
    hangul = sum(0xB0 <= lead <= 0xC8 and trail >= 0xA1 for lead, trail in characters)
    return hangul >= max(12, 0.95 * len(characters)) and _decodes(raw, "cp949")


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeDecodeError:
        return False
    return True
