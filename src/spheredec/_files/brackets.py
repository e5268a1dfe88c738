"""Arrays in brackets, as fplll, NumPy, Sage, PARI and MATLAB's editor write them."""

import re
from typing import Any

import numpy as np

from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.limits import MOST_NESTING
from spheredec._files.numbers import complaint, from_nested, parse_number

_CALL = r"(?:\w++\.)?(?:array|[Mm]atrix|Mat|tensor|vector)(?=\()"
_RING = r"(?<=\()\s*+(?:ZZ|QQ|RR|RDF|CC|CDF)\s*+,"
OPENING = re.compile(
    rf"^[ \t]*+(?:{_CALL}\(|[\[({{][\s\[({{]{{0,200}}+(?:[-+.\d]|np\.|[\[({{]|nan\b|inf\b)|\[.*[ ,][-+]?\d)",
    re.MULTILINE,
)

_DECORATION = re.compile(rf"\b{_CALL}|{_RING}|,\s*+(?:dtype=[\w.'<>]++|shape=\([\d, ]*+\))")
_SCALAR = re.compile(r"\bnp\.\w++\(([^()]*+)\)")
_BRACKET = re.compile(r"([\[\](){}])")
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_EMPTY_CELL = re.compile(r"(?:^|[,;])\s*+,")
_NUMPY_WIDTH = 75


def _numbers(text: str, line: int) -> list[Any]:
    cells = text.replace(",", " ").split()
    numbers = list(map(parse_number, cells))
    if None in numbers:
        cell = cells[numbers.index(None)]
        raise InputError(f"line {line + text.count(chr(10), 0, text.find(cell))}: {complaint(cell)}")
    return numbers


def _is_wrapped(lines: list[str]) -> bool:
    """Say whether line ends only wrap one long vector, as NumPy's do, instead of ending rows."""
    if all(line.rstrip().endswith(",") for line in lines[:-1]):
        return True
    full = all(len(line) <= _NUMPY_WIDTH < len(line) * (1 + 1 / len(line.split())) + 3 for line in lines[:-1])
    return full and all(line.startswith(" ") for line in lines[1:])


def _innermost(text: str, line: int, *, outermost: bool) -> list[Any]:
    """Parse what stands between two brackets: a vector, or rows that end in semicolons or line ends."""
    if match := _EMPTY_CELL.search(text):
        raise InputError(f"line {line + text.count(chr(10), 0, match.end())}: {complaint('')}")
    lines = [each for each in text.split("\n") if each.strip(", \t")]
    if ";" not in text and (not outermost or len(lines) < 2 or _is_wrapped(lines)):
        return _numbers(text, line)
    rows = []
    for part in re.split(
        r"(?<=;)" if ";" in text and not re.search(r"[^,;\s][ \t]*+\n\s*+\S", text) else r"(?<=[;\n])", text
    ):
        if numbers := _numbers(part.replace(";", " "), line):
            rows.append(numbers)
        line += part.count("\n")
    return rows


def _values(text: str, line: int) -> list[Any]:
    """Return the values at the top level, as nested lists."""
    stack: list[tuple[str, int, list[Any]]] = [("", line, [])]
    pieces = _BRACKET.split(text)
    for between, bracket in zip(pieces[::2], [*pieces[1::2], ""], strict=True):
        opening, opened, items = stack[-1]
        if not bracket and opening:
            raise InputError(f"line {opened}: its {opening!r} is never closed; the file may be cut short")
        if opening and not items and bracket not in _CLOSING:
            items += _innermost(between, line, outermost=len(stack) == 2)
        elif stray := between.strip(",;~ \t\n"):
            cause = complaint("...") if "..." in stray else f"{stray[:30]!r} stands outside the rows' brackets"
            raise InputError(f"line {line + between.count(chr(10), 0, between.find(stray))}: {cause}")
        line += between.count("\n")
        if bracket in _CLOSING:
            if len(stack) > MOST_NESTING:
                raise InputError(f"line {line}: is nested deeper than the limit of {MOST_NESTING}")
            stack.append((bracket, line, []))
        elif bracket:
            if bracket != _CLOSING.get(opening):
                raise InputError(f"line {line}: {bracket!r} closes no bracket")
            stack.pop()
            is_call = opening == "(" and len(items) == 1 and isinstance(items[0], list)
            stack[-1][2].append(items[0] if is_call else items)
    return stack[0][2]


def read_brackets(text: str, line: int) -> list[Array]:
    """Return the arrays in a text that begins on this line. A run of vectors makes one matrix."""
    plain = _DECORATION.sub(lambda match: "\n" * match[0].count("\n"), _SCALAR.sub(r"\1", text))
    groups: list[tuple[bool, list[Any]]] = []
    for value in _values(plain, line):
        is_vector = not any(isinstance(item, list) for item in value[:1])
        if is_vector and groups and groups[-1][0]:
            groups[-1][1].append(value)
        else:
            groups.append((is_vector, [value]))
    return [np.asarray(from_nested(values if len(values) > 1 else values[0])) for _, values in groups]
