"""Text files: decode them, cut them into named arrays, and pass each to the parser for its form."""

import codecs
import functools
import json
import re
from collections.abc import Callable, Iterator
from decimal import Context, Decimal
from typing import Any

import numpy as np

from spheredec._errors import InputError
from spheredec._files.brackets import OPENING, read_brackets
from spheredec._files.cells import Table
from spheredec._files.delimited import read_delimited
from spheredec._files.limits import MOST_DIGITS, MOST_NESTING
from spheredec._files.numbers import UNSIGNED, from_nested, is_word, join_complex, parse_number

Contents = dict[str, Callable[[], Table]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = dict.fromkeys("\u2212\u2013\u2010\u2011\ufe63\uff0d", "-") | dict.fromkeys("\ufeff\u200b", "")
_PLAIN |= {"\uff0e": ".", "\uff0c": ","}
_PLAIN |= dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\u0085\u2028\u2029", "\n")
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,])\d{1,3}[\u00a0\u2009\u202f]\d{3}(?!\d)")
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_SPREADSHEET_ERROR = re.compile(r"#(?:[^\s,;!?]{2,16}[!?]|N/?[ABDV]|Н/Д)(?!\w)|#++[,;\t]")
_ASSIGNMENT = re.compile(
    r"[ \t]*+(?:>>>? |sage: |\? )?([A-Za-z_%][\w.]*+(?:\([:,\d]++\))?)[ \t]*+=(?=[ \t]*+(?:$|[\[({]|[\w.]++\())"
)
_OCTAVE_NAME = re.compile(r"# name: (\w+)")
_SCALE = re.compile(rf"^[ \t]*+(?:({UNSIGNED})[ \t]*+\*|Common scale factor is ({UNSIGNED}))[ \t]*+$", re.MULTILINE)
_COLUMNS = re.compile(r"^[ \t]*+Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?[ \t]*+$", re.MULTILINE)
_HEAD = 1 << 16  # characters, in which a printed matrix shows its form


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def plain_signs(text: str) -> str:
    """Replace typographic minus signs, spaces and the like by their ASCII forms."""
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return text


def decode(data: bytes) -> str:
    """Return text with plain line ends, spaces and minus signs."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:1024]
    if encoding is None and start.count(0) * 3 > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError("is damaged or cut short: it is not valid UTF-16 or UTF-32 text") from None
        text = data.decode("cp1252", "replace")  # code pages differ only in what no number holds
    if _BINARY.search(text, 0, _HEAD):
        raise InputError("is neither text nor a .npy, .npz, .mat or .xlsx file")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        if any(space in text for space in "\u00a0\u2009\u202f") and (match := _SPACED_THOUSANDS.search(text)):
            raise InputError(
                f"line {_line_at(text, match.start())}: {match[0]!r} is ambiguous; remove the thousands separators"
            )
        text = plain_signs(text)
    half = MOST_DIGITS // 2  # a number that is too long covers a whole one of these stretches
    if any(text[at : at + half].isdigit() for at in range(0, len(text) - half + 1, half)) and (
        match := re.search(rf"(?<!\d)\d{{{MOST_DIGITS + 1}}}", text)
    ):
        raise InputError(f"line {_line_at(text, match.start())}: a number is above the limit of {MOST_DIGITS:,} digits")
    return text.removesuffix("\x1a")


def _uncomment(match: re.Match[str]) -> str:
    text, start = match.string, match.start()
    before = text[max(0, start - 200) : start].rpartition("\n")[2]
    if _SPREADSHEET_ERROR.match(text, start) or re.match(r"%\d+ =|>> .*=", match[0]):
        return match[0]
    if not before.strip():
        return f"{name[1]} =" if (name := _OCTAVE_NAME.match(match[0])) else ""
    is_percent = match[0][0] == "%" and not re.match(r"%+ ?[^\W\d]", match[0])
    return "" if before[-1] in " \t]" and not is_percent else match[0]


def _without_comments(text: str) -> str:
    if "# ndims: " in text or "# type: sparse" in text or "# type: diagonal" in text:
        raise InputError("holds a kind of Octave array that its text does not lay out in rows; use save -v7")
    for marker in ("#", "%", "//", "```", ">> "):
        if marker[0] in text:
            text = re.sub(re.escape(marker) + ".*", _uncomment, text)
    return text


def _sections(text: str) -> Iterator[tuple[str, int, str]]:
    """Cut the text at lines such as "B =": yield each name, first line and text."""
    name, start, line, position = "", 0, 1, text.find("=")
    while position >= 0:
        begin, end = text.rfind("\n", 0, position) + 1, text.find("\n", position)
        end = len(text) if end < 0 else end
        if match := _ASSIGNMENT.match(text, begin, end):
            section = text[start:begin]
            if name or any(_has_numbers(each) for each in section.split("\n")):
                yield name, line, section
            name, start, line = match[1], match.end(), line + section.count("\n")
        position = text.find("=", end)
    yield name, line, text[start:]


def _has_numbers(line: str) -> bool:
    """Say whether a line is more a row of numbers than a title."""
    cells = re.split(r"[\s,;\[\]()]+", line)
    numbers = sum(parse_number(cell) is not None for cell in cells)
    return numbers > sum(map(is_word, cells))


def _scaled(text: str, factor: str) -> str:
    """Multiply every number in decimal, so that 1.2340 times 1.0e+03 is exactly 1234."""
    arithmetic = Context(traps=[])

    def number(written: str) -> Decimal:
        return arithmetic.create_decimal(written.lower().replace("d", "e"))

    return re.sub(
        rf"(?<![\w.]){UNSIGNED}", lambda match: f"{arithmetic.multiply(number(match[0]), number(factor)):e}", text
    )


def _read_display(text: str, line: int, numbering: str | None) -> Table:
    """Read a table, which MATLAB or Octave may have scaled and cut into blocks of columns."""
    scale = "*" in text[:_HEAD] and _SCALE.search(text, 0, _HEAD)

    def read(start: int, end: int, first_line: int, numbering: str | None) -> Table:
        body = _scaled(text[start:end], scale[1] or scale[2]) if scale else text[start:end]
        return read_delimited(body, first_line, numbering)

    start = scale.end() if scale else 0
    if "Column" not in text[:_HEAD] or not (titles := list(_COLUMNS.finditer(text))):
        return read(start, len(text), line + text.count("\n", 0, start), numbering)
    blocks, columns, line = [], 0, line + text.count("\n", 0, titles[0].start())
    for title, end in zip(titles, [*(each.start() for each in titles[1:]), len(text)], strict=True):
        blocks.append(block := read(title.end(), end, line, "keep").values)
        first, columns = columns + 1, columns + block.shape[1]
        if (int(title[1]), int(title[2] or title[1])) != (first, columns) or len(block) != len(blocks[0]):
            raise InputError(f"line {line}: this block of columns does not fit the others; the text may be cut short")
        line += text.count("\n", title.start(), end)
    return Table(np.hstack(blocks), [])


def _section_contents(name: str, line: int, text: str, numbering: str | None) -> Contents:
    text = join_complex(text)
    opening = OPENING.search(text, 0, _HEAD)
    if opening is None or any(map(_has_numbers, text[: opening.start()].split("\n"))):
        return {name: functools.partial(_read_display, text, line, numbering)}
    arrays = read_brackets(text[opening.start() :], line + text.count("\n", 0, opening.start()))
    names = [name] if len(arrays) == 1 else [f"{name}{number + 1}" for number in range(len(arrays))]
    return {key: functools.partial(Table, array, []) for key, array in zip(names, arrays, strict=True)}


def _unique(pairs: Any) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise InputError(f"holds {key!r} twice")
        result[key] = value
    return result


def _json_contents(text: str) -> Contents | None:
    start = text[:_HEAD].lstrip()
    if not start.startswith(("[", "{")):
        return None
    try:
        value = json.loads(text, object_pairs_hook=_unique, parse_int=parse_number if len(text) < 1 << 22 else None)
    except RecursionError:
        raise InputError(f"is nested deeper than the limit of {MOST_NESTING}") from None
    except json.JSONDecodeError as error:
        if re.match(r'[\[{\s]*+"', start):
            raise InputError(f"line {error.lineno}, column {error.colno}: is not valid JSON: {error.msg}") from None
        return None
    named = value if isinstance(value, dict) else {"": value}
    return {
        key: functools.partial(lambda each: Table(from_nested(each), []), each)
        for key, each in named.items()
        if isinstance(each, list | int | float) or (isinstance(each, str) and parse_number(each) is not None)
    }


def text_contents(data: bytes, numbering: str | None) -> Contents:
    """Return the arrays in a text file. One that has no name is under ""."""
    text = decode(data)
    if (contents := _json_contents(text)) is not None:
        return contents
    if (plain := _without_comments(text)) != text and (contents := _json_contents(plain)) is not None:
        return contents
    return _unique(item for section in _sections(plain) for item in _section_contents(*section, numbering).items())
