"""Finding a text file's encoding."""

import codecs
import io
import re
from dataclasses import dataclass

from app.records import NotData, UnreadableFile

SAMPLE_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each code page's everyday characters. A few names are too little for statistics, but seldom fit two.
_EVERYDAY = {
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "big5": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp1251": rb"[\xc0-\xdf]?[\xb8\xe0-\xff]+(?![\x80-\xdf])",
    "cp1253": rb"[\xc1-\xd9]?[\xdc-\xfe]+(?![\x80-\xdb])",
    "koi8_r": rb"[\xe0-\xff][\xc0-\xdf]+(?![\x80-\xff])",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")


@dataclass(frozen=True, slots=True)
class TextFile:
    data: bytes
    encoding: str
    note: str | None = None

    def open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding, newline="")

    def start(self) -> str:
        return self.open().read(SAMPLE_BYTES)

    def line_count(self) -> int:
        return max(self.data.count(b"\n"), self.data.count(b"\r")) + 1


def decode(data: bytes, code_page: str | None) -> TextFile:
    """Trust a byte-order mark, then valid UTF-8, then a declared code page, and only then guess."""
    unicode = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    _refuse_binary(data[:4096].decode(unicode or "latin-1", "replace"))
    line = _first_bad_line(data, unicode or "utf-8")
    if line is None:
        return TextFile(data, unicode or "utf-8")
    if unicode:
        raise UnreadableFile(f"Line {line} is not valid {unicode.removesuffix('-sig')}. Save the file again.")
    declared = _DECLARED.match(data)
    stated = declared[1].decode() if declared else code_page
    if stated:
        if line := _first_bad_line(data, stated):
            raise UnreadableFile(f"Line {line} is not valid {stated}. Save the file as UTF-8.")
        return TextFile(data, stated)
    if re.search(rb"[\xc2-\xdf][\x80-\xbf]", data) and _mostly_utf8(data):
        raise UnreadableFile(f"Line {line} is not valid UTF-8, unlike the rest. Save the file again.")
    guess = _guess_code_page(data)
    note = f"The text is not Unicode and was read as {guess}. If names look wrong, set `encoding`."
    return TextFile(data, guess, note)


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) * 4 > len(data[:400]) and min(even, odd) * 8 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(start: str) -> None:
    unpadded = re.sub(r'\0{1,255}(?=[,;\t"\r\n])', "", start)
    if len(_CONTROL.findall(unpadded)) * 50 > len(start):
        raise NotData(
            "The file is in no known format. Send CSV, TSV, xlsx, JSON, Dataset-JSON, ODM XML, Parquet, "
            "or a data set from SAS, SPSS or Stata."
        )


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    try:
        lines = io.TextIOWrapper(io.BytesIO(data), encoding)
    except LookupError:
        raise UnreadableFile(f"The encoding {encoding!r} is unknown. Save the file as UTF-8.") from None
    try:
        while lines.read(SAMPLE_BYTES):
            pass
    except UnicodeError:
        lines = io.TextIOWrapper(io.BytesIO(data), encoding, "replace")
        return next((number for number, line in enumerate(lines, 1) if "\ufffd" in line), 1)
    return None


def _mostly_utf8(data: bytes) -> bool:
    foreign = re.sub("[\x00-\x7f]+", "", data[:SAMPLE_BYTES].decode("utf-8", "replace"))
    return foreign.count("\ufffd") * 4 < len(foreign)


def _guess_code_page(data: bytes) -> str:
    """Lone accents are too little to tell Latin code pages apart; whole words mean another script."""
    sample = b"\n".join([line for line in data[:SAMPLE_BYTES].splitlines() if not line.isascii()][:200])
    in_words = re.findall(rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])", sample)
    if 2 * sum(map(len, in_words)) > (foreign := _foreign_bytes(sample)):
        from charset_normalizer import from_bytes

        valid = [name for name in _EVERYDAY if _first_bad_line(data, name) is None]
        likely = [
            name for name in valid if 10 * _foreign_bytes(re.sub(_EVERYDAY[name], b"", sample)) < foreign
        ]
        if "gb18030" in likely and "cp949" in likely:
            return "cp949" if _reads_as_korean(sample.decode("cp949")) else "gb18030"
        best = from_bytes(sample, cp_isolation=likely or valid).best() if valid else None
        if best or likely:
            return best.encoding if best else likely[0]
    return "cp1252" if _first_bad_line(data, "cp1252") is None else "latin-1"


def _reads_as_korean(text: str) -> bool:
    """Chinese that is read as Korean has no spaces, and many syllables with a doubled or rare consonant."""
    syllables = [ord(letter) - ord("가") for letter in set(re.findall("[가-힣]", text))]
    rare = sum(n // 588 in (1, 4, 8, 10, 13) or n % 28 not in (0, 1, 4, 8, 16, 17, 19, 21) for n in syllables)
    return bool(re.search("[가-힣] [가-힣]", text)) or 5 * rare < len(syllables)


def _foreign_bytes(text: bytes) -> int:
    return sum(byte > 127 for byte in text)
