"""Files whose columns have their types already: Parquet, Feather, SPSS, SAS and Stata."""

from __future__ import annotations

import io
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hypdsl.core.wording import listing
from hypdsl.data.io.cells import CONTROL, clean, printable
from hypdsl.data.io.formats import library
from hypdsl.data.io.source import Source
from hypdsl.data.io.type_inference import numeric_marks
from hypdsl.data.labels import label

# Formats that come with SAS. Any other names a set of value labels.
_SAS_FORMAT = re.compile(
    r"\$?(?:|BEST|CHAR|COMMAX?|DOLLAR|EURO|[DEFZ]|PERCENT|.*(?:DATE|TIME|YY|8601|HHMM).*|YEAR)[0-9.]*",
    re.IGNORECASE,
)


def read(content: bytes, kind: str, file: Path, source: Source, notes: list[str]) -> pd.DataFrame:
    if kind in ("parquet", "feather"):
        source.refuse(f"a {kind.title()} file", "sheet", "header", "skip", "encoding", "decimal")
        frame = _arrow(content, kind, notes)
    else:
        unused = ["sheet", "header", "skip", "decimal"] + ["encoding"] * (kind == "por")
        source.refuse("a file of SPSS, SAS or Stata", *unused)
        frame = _statistical(content, kind, file, source, notes)
    if source.missing is not None:
        is_mark = frame.isin([*source.marks, *numeric_marks(source)])
        for place, dtype in enumerate(frame.dtypes):
            if dtype.kind != "b" and is_mark.iloc[:, place].any():
                frame.isetitem(place, frame.iloc[:, place].mask(is_mark.iloc[:, place]).array)
    return _without_controls(frame)


def _arrow(content: bytes, kind: str, notes: list[str]) -> pd.DataFrame:
    module = library(f"pyarrow.{kind}", "Parquet and Feather")
    stream = io.BytesIO(content)
    table = module.ParquetFile(stream).read() if kind == "parquet" else module.read_table(stream)
    frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True)  # as floats, long ids would lose digits
    # Parquet keeps only categories of text. pandas lists the others in its metadata, without their order.
    restored = []
    for column in (table.schema.pandas_metadata or {}).get("columns", []):
        name = column["name"]
        if column["pandas_type"] == "categorical" and name in frame and frame[name].dtype != "category":
            frame[name] = pd.Categorical(frame[name], ordered=column["metadata"]["ordered"])
            restored.append(name)
    if restored:
        notes.append(
            f"Parquet keeps no order of numeric categories, so it is ascending in {listing(restored)}."
        )
    # The categories of Polars are in the order of first use, which means nothing. An Enum has an order.
    for field in table.schema:
        if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
            frame[field.name] = frame[field.name].astype(object)
    return frame


def _statistical(content: bytes, kind: str, file: Path, source: Source, notes: list[str]) -> pd.DataFrame:
    """Codes that the file declares as missing are missing, and value labels are levels."""
    pyreadstat = library("pyreadstat", "SPSS, SAS and Stata")
    options = {"encoding": source.encoding} if source.encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        path = file
        if not file.is_file() or file.stat().st_size != len(content):  # a pipe, or a compressed file
            path = Path(folder, "data")
            path.write_bytes(content)
        reader = partial(getattr(pyreadstat, f"read_{kind}"), str(path), **options)
        frame, meta = reader()
        frame = pd.DataFrame(frame)
        # pyreadstat makes a time of day of every duration, so that 24:00 would be 0:00.
        if times := [name for name in frame.columns[frame.dtypes == "O"] if _holds(frame[name], "time")]:
            counts = reader(usecols=times, disable_datetime_conversion=True)[0]
            for name in times:
                durations = pd.to_timedelta(counts[name], unit="ms" if kind == "dta" else "s")
                if (durations.dt.days.dropna() != 0).any():
                    frame[name] = durations
    value_labels = meta.variable_value_labels
    if kind in ("sas7bdat", "xport"):
        value_labels = _catalog_labels(pyreadstat, file, meta.original_variable_types, options, notes)
    for name, labels in value_labels.items():
        if frame[name].dtype == "O" and _holds(frame[name], "integer"):  # Stata's, with a missing value
            frame[name] = frame[name].astype(float)
        codes = sorted(code for code in frame[name].dropna().unique() if code != "")
        texts = [clean(labels.get(code, "")) for code in codes]
        if all(texts):
            shown = [
                f"{t} ({label(c)})" if texts.count(t) > 1 else t for c, t in zip(codes, texts, strict=True)
            ]
            if frame[name].dtype.kind in "if":
                frame.attrs.setdefault("codes", {})[name] = dict(zip(shown, map(float, codes), strict=True))
            column = frame[name].mask(frame[name].isin(numeric_marks(source)))
            frame[name] = pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), pd.Index(shown))
        elif any(texts):
            named = [f"{label(code)} = {text}" for code, text in zip(codes, texts, strict=True) if text]
            notes.append(
                f"Only some values of {name} have labels ({listing(named, 4)}), so it keeps its codes."
            )
    return frame


def _holds(column: pd.Series[Any], kind: str) -> bool:
    return pd.api.types.infer_dtype(column.dropna()) == kind


def _catalog_labels(
    pyreadstat: Any, file: Path, formats: dict[str, str | None], options: dict[str, str], notes: list[str]
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own, by the names of the columns' formats."""
    wanted = {
        name: _format_name(form)
        for name, form in formats.items()
        if form and form != "NULL" and not _SAS_FORMAT.fullmatch(form)
    }
    labels: dict[str, dict[Any, str]] = {}
    for catalog in (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")):
        if wanted and not labels and catalog.is_file():
            sets = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            sets = {_format_name(form): texts for form, texts in sets.items()}
            labels = {name: sets[form] for name, form in wanted.items() if form in sets}
            if labels:
                notes.append(f"The value labels of {listing(labels)} come from {catalog.name}.")
    if lacking := [name for name in wanted if name not in labels]:
        notes.append(
            f"SAS keeps value labels in a catalog, and none was found for {listing(lacking)}, so the codes "
            f"stay. Put it beside the file as {file.stem}.sas7bcat or formats.sas7bcat."
        )
    return labels


def _format_name(form: str) -> str:
    """Without its width: ARM of arm8."""
    return form.rstrip("0123456789.").upper()


def _without_controls(frame: pd.DataFrame) -> pd.DataFrame:
    def shown(value: Any) -> Any:
        return printable(value) if isinstance(value, str) else value

    def has_controls(values: Any) -> bool:
        return bool(CONTROL.search("".join([value for value in values.tolist() if isinstance(value, str)])))

    for place, dtype in enumerate(frame.dtypes):
        is_category = isinstance(dtype, pd.CategoricalDtype)
        if dtype.kind == "O" and has_controls(dtype.categories if is_category else frame.iloc[:, place]):
            frame.isetitem(place, frame.iloc[:, place].map(shown).array)
    if has_controls(frame.columns):
        frame.columns = frame.columns.map(shown)
    return frame
