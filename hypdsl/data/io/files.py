"""Read a table from a local file, whatever program wrote it."""

from __future__ import annotations

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from hypdsl.core.bundled import DATA_SETS
from hypdsl.core.errors import DataError, HypdslError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import suggestion
from hypdsl.data.io import formats, plain_csv, reshaping, typed_files, workbooks
from hypdsl.data.io.body import OddRows, body_of
from hypdsl.data.io.cells import Body, SpellingLost, printable
from hypdsl.data.io.delimited import Text
from hypdsl.data.io.encodings import decoded
from hypdsl.data.io.header import Header, find_header
from hypdsl.data.io.reshaping import Contents
from hypdsl.data.io.source import STANDARD_INPUT, Source, setting
from hypdsl.data.io.summary_rows import summary_rows
from hypdsl.data.io.type_inference import typed

_PIPE = Path("standard input")
_FAST_FROM = 20_000  # bytes; a smaller file is read sooner than pandas sets out
_WIDE = 200  # more columns than this are gathered into blocks, on which pandas works faster
_OPENED: set[str] = set()  # so that no result is saved over its data


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    skip: Collection[int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    stack: bool = False,
    transpose: bool = False,
    join: pd.DataFrame | str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Read a table from a local file.

    The encoding, the separator, the decimal mark and the row of column names are detected. What was guessed
    or skipped is listed in ``frame.attrs["notes"]``, and among the notes of every test on these data.

    Parameters
    ----------
    path : str or path-like
        Delimited text (CSV, TSV, GCT, separated by spaces), or with ``hypdsl[files]`` installed an Excel,
        OpenDocument, Parquet, Feather, SPSS, SAS or Stata file. ``"-"`` is standard input.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1. By default the first visible one with numbers.
    header : int, optional
        The line of the column names, from 1. The lines above it are skipped. With 0 the file has no names,
        and the columns are called ``column1``, ``column2`` and so on.
    skip : list of int, optional
        The lines to leave out, from 1. No other line is then taken for a title, a summary or a remark, so
        ``[]`` keeps every row.
    encoding : str, optional
        Such as ``"cp1250"``.
    decimal : {".", ","}, optional
        The decimal mark. The other of the two then separates thousands.
    missing : list of str or numbers, optional
        The marks for a missing value, in place of ``NA``, ``.`` and the like. An empty cell is always one.
    stack : bool
        Turn a column for each group into the columns ``group`` and ``value``.
    transpose : bool
        The variables are in rows, with their names in the first column.
    join : pandas.DataFrame or path, optional
        A table whose first column holds the names of the rows, such as a sample sheet. Its other columns
        are added.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    HypdslError
        If the file cannot be read, or can be read in two ways, as ``1,234`` can.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hypdsl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("control;drug\\n1,500;2,250\\n1,750;\\n")
    ...     hypdsl.read_table(path, decimal=",", stack=True)
         group  value
    0  control   1.50
    1  control   1.75
    2     drug   2.25
    """
    contents = read(Source(path, sheet, header, encoding, decimal, missing, stack, transpose, join, skip))
    for doubt in contents.doubts.values():
        raise doubt
    return contents.frame


def read(path: str | os.PathLike[str]) -> Contents:
    """As `read_table`, but a doubtful column stays text, for the caller to refuse if it is used."""
    source = path if isinstance(path, Source) else Source(path)
    file = _located(source)
    notes: list[str] = []
    with _reading(file):
        contents = _contents(file, source, notes)
    if source.stack:
        contents = reshaping.stacked(contents, notes)
    if source.join is not None:
        sheet = Contents(source.join, {}, ()) if isinstance(source.join, pd.DataFrame) else read(source.join)
        notes += [f"In the joined table: {note}" for note in sheet.frame.attrs.get("notes", ())]
        contents = reshaping.joined(contents, sheet, notes)
    contents.frame.attrs["notes"] = list(map(printable, notes))
    return contents


def read_text(path: str | os.PathLike[str], notes: list[str]) -> str:
    """A file that is no table, as text."""
    file = _located(Source(path))
    with _reading(file):
        return printable(re.sub("\r\n?", "\n", decoded(_bytes(file), notes)).lstrip("\ufeff"))


def _bytes(file: Path) -> bytes:
    if file is not _PIPE:
        return formats.decompressed(file.read_bytes())
    if not hasattr(sys.stdin, "buffer") or sys.stdin.isatty():
        raise DataError(
            "Nothing is piped to standard input.", "Pipe a table in, or name a file in place of -."
        )
    return formats.decompressed(sys.stdin.buffer.read())


def _contents(file: Path, source: Source, notes: list[str]) -> Contents:
    content = _bytes(file)
    kind = formats.format_of(content, file.name)
    if kind == "text":
        source.refuse("a text file", "sheet")
        return _delimited(Text(content, source, notes), source, notes)
    if kind in ("xlsx", "ods", "xls"):
        source.refuse("a workbook", "encoding")
        records = workbooks.records(content, kind, source, notes)
        header = find_header(records, source, notes)
        return _table(*body_of(records, header, None, source, notes), header, source, notes)
    frame = typed_files.read(content, kind, file, source, notes)
    if source.transpose:
        return _transposed(reshaping.body_of_frame(frame), 0, source, notes)
    return Contents(frame, {}, ())


def _delimited(text: Text, source: Source, notes: list[str]) -> Contents:
    header = find_header(text.records([]), source, notes, text.separator, text.line)
    if (
        len(text.content) >= _FAST_FROM
        and not source.skipped
        and (body := plain_csv.read(text, header, source))
    ):
        with suppress(SpellingLost):
            return _table(body, OddRows(list(header.skipped)), header, source, notes)
    return _table(
        *body_of(list(text.records(notes)), header, text.separator, source, notes), header, source, notes
    )


def _table(body: Body, odd: OddRows, header: Header, source: Source, notes: list[str]) -> Contents:
    """`notes` grows only at the end, since a body from the fast path may have to be read again."""
    type_notes: list[str] = []
    if source.transpose:
        contents = _transposed(body, header.annotations, source, type_notes)
    else:
        columns, doubts = typed(body, source, type_notes)
        summaries, doubtful = summary_rows(body, columns)
        if source.skip is not None:
            summaries, doubtful = set(), summaries | doubtful
        odd.doubtful += [body.spelled().record(row) for row in doubtful]
        if summaries:
            odd.skipped += map(body.spelled().record, summaries)
            body, type_notes = body.without(sorted(summaries)), []
            columns, doubts = typed(body, source, type_notes)
        contents = Contents(_frame(body.names, columns), doubts, body.lines)
    notes += odd.notes(source, header.first_line) + type_notes
    return contents


def _transposed(body: Body, annotations: int, source: Source, notes: list[str]) -> Contents:
    subjects, names = reshaping.subjects_of(body, annotations, notes), reshaping.variable_names(body)
    type_notes: list[str] = []
    columns, doubts = typed(subjects, source, type_notes)
    if all(column.dtype.kind in "if" for column in columns):
        frame = pd.DataFrame(np.array(columns), columns=names, copy=False)
        notes += type_notes
    else:
        columns, doubts = typed(reshaping.transposed(subjects.spelled(), names), source, notes)
        frame = _frame(names, columns)
    corner = "sample" if body.names[0] == "column1" else body.names[0]
    frame.insert(0, corner, subjects.names, allow_duplicates=True)
    return Contents(frame, doubts, ())


def _frame(names: list[str], columns: list[Array]) -> pd.DataFrame:
    # Told the type, pandas 2 does not search the text for dates. pandas 3 gives text a type of its own.
    text_type = object if pd.__version__.startswith("2.") else None
    parts = (
        pd.Series(each, dtype=text_type, copy=False) if each.dtype == object else each for each in columns
    )
    frame = pd.DataFrame(dict(enumerate(parts)), copy=len(columns) > _WIDE)
    frame.columns = pd.Index(names)
    return frame


def _located(path: Source) -> Path:
    name = os.fsdecode(path)
    if name == STANDARD_INPUT:
        return _PIPE
    if "://" in name:
        raise DataError(f"{name} is not a local file.", "Download it first, and pass its path.")
    file = Path(os.path.expanduser(name))
    if os.path.isdir(file):
        raise DataError(f"{name!r} is a folder, not a file.", "Name a file inside it.")
    if not (os.path.isfile(file) or (os.path.exists(file) and file.is_fifo())):
        if name.casefold() in DATA_SETS:
            raise DataError(
                f"There is no file called {name}.",
                f'For the bundled data, pass hypdsl.datasets.load("{name}").',
            )
        try:
            near = suggestion(file.name, os.listdir(file.parent))
        except (OSError, ValueError):
            near = ""
        start = "Check the path." if file.is_absolute() else f"The path starts from {Path.cwd()}."
        raise DataError(f"There is no file called {name[:300]}.", near + start)
    _OPENED.add(os.path.realpath(file))
    return file


def was_read(file: Path) -> bool:
    """By this process, and under any name."""
    return os.path.exists(file) and any(os.path.exists(own) and file.samefile(own) for own in _OPENED)


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a workbook's styles, and the like
            yield
    except (HypdslError, MemoryError):
        raise
    except UnicodeError as error:
        raise DataError(
            f"The text in {file.name} is not in the encoding that it seems to have.",
            f"Save it as UTF-8, or {setting('encoding')}.",
        ) from error
    except OSError as error:
        raise DataError(
            f"{file.name} cannot be read: {error.strerror or error}.",
            "Check that it is complete, that you may read it, and that no other program has locked it.",
        ) from error
    except Exception as error:  # each reader has its own errors for a damaged file
        raise DataError(
            f"{file.name} is damaged, or not the kind of file that it seems to be: "
            + printable(str(error)[:200]),
            "Save it again, or export it as CSV.",
        ) from error
