"""Give each column of a file its type: numbers in either notation, booleans or text."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.io.cells import UNCOMPUTED, Body, Cell, Cells
from hypdsl.data.io.source import Source, setting
from hypdsl.data.labels import NUMBER, label

_GAPS = " \u2009'’"  # between thousands, in both notations
MOST_CODES = 200  # different values in a column of codes such as 1.1 and 1.10
CODE_COLUMNS = 50  # such codes are sought in the first columns only


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    """A whole column, with a number or nothing on each line."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_GAPS}][0-9]{{3}})+"
    digits = rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    number = rf"[+−-]?(?:(?:{digits})(?:[eE][+−-]?[0-9]+)?|(?i:inf(?:inity)?))"
    # Without |(?!), Python before 3.11.5 matches a possessive group wrongly.
    return re.compile(rf"(?:(?:{number})?(?:\n|\Z)|(?!))*+")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}  # by decimal mark
OTHER_MARK = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_TO_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", OTHER_MARK[mark] + _GAPS) for mark in OTHER_MARK}
_PADDED_WITH_ZERO = re.compile(r"^0[0-9]", re.MULTILINE)
_HUNDREDS = re.compile(r"^[+−-]?[1-9][0-9]{2}$", re.MULTILINE)
_WORD = re.compile(r"(?!.*inf).*[a-df-z:/]", re.IGNORECASE)
_EXPONENT_CODE = re.compile(r"^[0-9]+[eE][0-9]{1,3}$", re.MULTILINE)
_NOT_WHOLE = re.compile(r"[eEiI]")


def typed(body: Body, source: Source, notes: list[str]) -> tuple[list[Array], dict[str, DataError]]:
    """The values of each column, and a refusal for each column that cannot be read for certain."""
    readings = {
        place: decimal_marks(column.distinct, source)
        for place, column in enumerate(body.columns)
        if isinstance(column, Cells)
    }
    proven = {marks for marks in readings.values() if marks in _NOTATIONS}
    proven |= {body.mark} if body.is_mark_proven else set()
    remarks: defaultdict[tuple[str, str], list[str]] = defaultdict(list)  # columns, by remark and option
    columns, doubts = [], {}
    codes = numeric_marks(source)
    for place, (name, column) in enumerate(zip(body.names, body.columns, strict=True)):
        if not isinstance(column, Cells):
            values = column if body.separator else _whole_if_possible(column)
            columns.append(without_codes(values, codes))
            if body.mark == "," and not source.decimal and values.dtype.kind == "f":
                remarks["Read the comma as the decimal mark", "decimal"].append(name)
            continue
        marks = readings[place]
        cells = column.distinct if marks is None else _without_marks(column.distinct, source)
        spelled = "" if marks is None else "\n".join(cell for cell in cells if isinstance(cell, str))
        mark = None if marks is None else _decided(marks, cells, proven, body.separator, source.decimal)
        twins = _twins(cells, spelled, len(column.codes), mark) if mark and place < CODE_COLUMNS else []
        if twins and not source.decimal and _are_codes(twins, spelled):
            remarks[f"Kept {listing(twins)} apart as codes, not as one number,", "decimal"].append(name)
            mark = marks = None
        if mark is None:
            columns.append(_words(column.distinct, source, body.separator).take(column.codes))
            if marks is not None:
                doubts[name] = _ambiguous(name, column, body.lines)
            elif not body.separator and UNCOMPUTED in cells:
                doubts[name] = _uncomputed(name, column, body.lines)
            elif source.missing is None and (present := sorted(source.marks.intersection(cells))):
                remarks[f"Read {listing(present)} as missing, not as a level,", "missing"].append(name)
            continue
        numbers = _numbers(cells, mark)
        columns.append(without_codes(numbers, codes).take(column.codes))
        if (
            not twins
            and "E" in spelled
            and not source.decimal
            and not _EXPONENT_CODE.sub("", spelled).strip()
        ):
            remarks[f"Read cells such as {spelled.split()[0]} as powers of ten, not as codes,", ""].append(
                name
            )
        if twins:
            remarks[f"Read {listing(twins)} as one number, not as two codes,", ""].append(name)
        if marks == ".," and mark == "." and not proven and not source.decimal and _may_be_thousands(spelled):
            remarks[
                "Read the point as the decimal mark, though it may separate thousands,", "decimal"
            ].append(name)
        if mark != (source.decimal or ".") and (mark in spelled or _has_fractions(numbers, body.separator)):
            remarks[f"Read the {_NAMES[mark]} as the decimal mark", "decimal"].append(name)
        if OTHER_MARK[mark] in spelled:
            remarks[f"Read the {_NAMES[OTHER_MARK[mark]]} as a thousands separator", "decimal"].append(name)
    for (remark, option), names in remarks.items():
        fix = f" If that is wrong, {setting(option)}." if option and getattr(source, option) is None else ""
        notes.append(f"{remark} in {listing(names)}.{fix}")
    return columns, doubts


def numeric_marks(source: Source) -> list[float]:
    """Marks such as -99, which also stand for -99.0."""
    texts = (mark.replace(",", ".") for mark in source.marks)
    return [float(text) for text in texts if NUMBER.fullmatch(text)]


def without_codes(values: Array, codes: list[float]) -> Array:
    if codes and (is_code := np.isin(values, codes)).any():
        return np.where(is_code, np.nan, values)
    return values


def decimal_marks(cells: Sequence[Cell], source: Source) -> str | None:
    """The decimal marks that every number fits: "" if it makes no difference, and None for text."""
    if any(isinstance(cell, str) and _WORD.match(cell) for cell in _without_marks(cells[:20], source)):
        return None  # spares the work on a million ids
    spelled = [cell for cell in _without_marks(cells, source) if isinstance(cell, str)]
    text = "\n".join(spelled)
    if spelled and text.count("\n") >= len(spelled):
        return None
    marks = "".join(mark for mark, pattern in _NOTATIONS.items() if pattern.fullmatch(text))
    if "." not in text and "," not in text:
        return "" if marks and not _PADDED_WITH_ZERO.search(text) else None  # 007 is a code
    return marks or None


def _without_marks(cells: Sequence[Cell], source: Source) -> list[Cell]:
    """Among numbers, a mark for a missing value is one in any case. Among words, Na may be sodium."""
    marks = set(map(str.lower, source.marks))
    return ["" if isinstance(cell, str) and cell.lower() in marks else cell for cell in cells]


def _decided(
    marks: str, cells: list[Cell], proven: set[str], separator: str | None, told: str | None
) -> str | None:
    """The decimal mark of a column. For 1,234 and 1.234, the user or the file's other columns must tell."""
    if len(marks) < 2:
        return marks or "."
    if told:
        return told
    text = "\n".join(map(label, cells))
    # The semicolon is the separator of places that write decimal commas.
    if separator == ";" or "," in text or _are_thousands_likely(text):
        return next(iter(proven)) if len(proven) == 1 else None
    return None if proven == {","} else "."


def _are_thousands_likely(text: str) -> bool:
    """873 beside 1.204 and 3.733."""
    return bool(_HUNDREDS.search(text)) and not re.search(r"[0-9]{3}\.", text)


def _may_be_thousands(text: str) -> bool:
    """87 beside 2.000: a program that writes three decimals gives them to every number."""
    return bool(re.search(r"^[1-9][0-9]?$", text, re.MULTILINE) and re.search(r"\.[0-9]{2}0", text))


def _twins(cells: Sequence[Cell], text: str, rows: int, mark: str) -> list[str]:
    """Two spellings of one number: 1E2 and 10E1, 1.1 and 1.10, or 0.5 and 0.50 among values that recur."""
    if mark not in text and (codes := sorted(_EXPONENT_CODE.findall(text), key=float)):
        return next(([a, b] for a, b in pairwise(codes) if float(a) == float(b) and a != b), [])
    if len(cells) > MOST_CODES + cells.count(""):
        return []
    texts = set(text.split("\n"))
    twins = next(([cell, f"{cell}0"] for cell in sorted(texts) if mark in cell and f"{cell}0" in texts), [])
    return twins if twins and (len(cells) <= rows // 2 + cells.count("") or _are_codes(twins, text)) else []


def _are_codes(twins: list[str], text: str) -> bool:
    """Sections count 1.1, 1.2, ..., 1.10, and have no 1.05. But 0.5 and 0.50 are one dose, typed twice."""
    is_section = twins[1].endswith(".10") and not re.search(r"\.0|-|^0", text, re.MULTILINE)
    return is_section or bool(_EXPONENT_CODE.fullmatch(twins[1]))


def _first(column: Cells, pattern: str, lines: Sequence[int]) -> tuple[str, str]:
    """The first text that has the pattern, and where it is."""
    hits = np.array([isinstance(cell, str) and bool(re.search(pattern, cell)) for cell in column.distinct])
    row = int(hits[column.codes].argmax())
    return column.distinct[column.codes[row]], f"line {lines[row]} of the file" if lines else f"row {row + 1}"


def _ambiguous(name: str, column: Cells, lines: Sequence[int]) -> DataError:
    cell, where = _first(column, "[0-9][.,]", lines)
    mark = "," if "," in cell else "."
    return DataError(
        f"{name} is ambiguous: {cell} in {where} is {cell.replace(mark, '')} if the {_NAMES[mark]} "
        f"separates thousands, and {cell.replace(mark, '.')} if it is the decimal mark.",
        f'To say whether the decimal mark is "." or ",", {setting("decimal")}.',
    )


def _uncomputed(name: str, column: Cells, lines: Sequence[int]) -> DataError:
    return DataError(
        f"{name} holds formulas whose values the workbook does not store, "
        f"from {_first(column, re.escape(UNCOMPUTED), lines)[1]}.",
        "Open the workbook in a spreadsheet program, have it recalculated, and save it.",
    )


def _numbers(cells: Sequence[Cell], mark: str) -> Array:
    text = "\n".join(cell if isinstance(cell, str) else label(cell).replace(".", mark) for cell in cells)
    plain = text.translate(_TO_PYTHON[mark]).split("\n")
    if mark in text or _NOT_WHOLE.search(text):
        return np.array([float(cell or "nan") for cell in plain])
    if max(map(len, plain)) > 15:  # a float may not hold all the digits
        return np.array([int(cell) if cell else None for cell in plain], dtype=object)
    return np.array([int(cell) if cell else np.nan for cell in plain])


def _has_fractions(numbers: Array, separator: str | None) -> bool:
    return bool(separator) and numbers.dtype.kind == "f" and bool((np.floor(numbers) < numbers).any())


def _whole_if_possible(numbers: Array) -> Array:
    """A workbook stores every number as a float."""
    is_whole = (np.floor(numbers) == numbers).all() and np.abs(numbers).max() < 2**53
    return numbers.astype(np.int64) if is_whole else numbers


def _words(cells: list[Any], source: Source, separator: str | None) -> Array:
    texts = cells if separator else list(map(label, cells))
    blanks = source.marks | {""}
    words = np.array(texts, dtype=object)
    if not blanks.isdisjoint(texts):
        words[[text in blanks for text in texts]] = None
    if all(word is None or word.casefold() in ("true", "false") for word in words):
        truths = [word and word.casefold() == "true" for word in words]
        return np.array(truths, dtype=object if None in truths else bool)
    return words
