"""Save outcomes as one document, without harm to any other file."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from hypdsl.api.coefficients import Coefficients
from hypdsl.api.means import Means
from hypdsl.api.planning import Level, Power
from hypdsl.api.report import Report
from hypdsl.api.result import Result
from hypdsl.core.errors import OptionError
from hypdsl.core.wording import listing
from hypdsl.data.io.files import was_read
from hypdsl.display.manuscript import blocks, page, tex

Saved = Result | Report | Means | Coefficients | Power | Level
_FORMATS = (".docx", ".xlsx", ".html", ".tex")
_EXAMPLE = 'as in hypdsl.save("results.docx", model.anova(), model.means())'


def save(path: str | os.PathLike[str], *outcomes: Saved) -> None:
    """Write a document: a methods paragraph, then each outcome's table, sentences, notes and figure.

    Parameters
    ----------
    path
        Ends in .docx, .xlsx, .html or .tex. An earlier document is replaced, but not a file that hypdsl has
        read, nor a Word or Excel file that another program saved. If saving fails, the old file stays.
    outcomes
        Results, reports, tables of means or coefficients, powers and levels, of any models.

    Examples
    --------
    >>> import hypdsl
    >>> model = hypdsl.fit("weight ~ feed", hypdsl.datasets.load("chickwts"))
    >>> hypdsl.save("results.docx", model.anova(), model.means())  # doctest: +SKIP
    """
    file = destination(path)
    if not outcomes:
        raise OptionError("There is nothing to save.", f"Give the results after the path, {_EXAMPLE}.")
    for outcome in outcomes:
        if not isinstance(outcome, Saved):
            raise OptionError(
                f"A {type(outcome).__name__} cannot be saved.",
                f"Give tests, means, coefficients, powers or levels, one by one, {_EXAMPLE}.",
            )
    sections = blocks.sections([outcome._record for outcome in outcomes])
    match file.suffix.lower():
        case ".docx":
            from hypdsl.display.manuscript import word

            files = {file.name: word.write(sections)}
        case ".xlsx":
            from hypdsl.display.manuscript import excel

            files = {file.name: excel.write(sections)}
        case ".html":
            files = {file.name: page.write(sections)}
        case _:
            files = tex.write(sections, file.name)
    _replace({file.with_name(name): contents for name, contents in files.items()})


def destination(path: object) -> Path:
    """The file, if a document may be saved there."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"A path is text, not {type(path).__name__}.", f"Give the path first, {_EXAMPLE}.")
    file = Path(os.path.expanduser(os.fsdecode(path)))
    if file.suffix.lower() not in _FORMATS:
        raise OptionError(
            f"hypdsl cannot write a file called {file.name!r}.",
            f"End its name with {listing(_FORMATS, joint='or')}.",
        )
    if not os.path.isdir(file.parent):
        raise OptionError(f"There is no folder called {file.parent}.", "Create it, or choose another.")
    if was_read(file):
        raise OptionError(f"{file.name} holds data that were read, so it is kept.", "Choose another name.")
    if os.path.exists(file) and not (os.path.isfile(file) and os.access(file, os.W_OK)):
        raise OptionError(f"{file.name} is a folder, or may not be changed.", "Choose another name.")
    if zipfile.is_zipfile(file) and not _is_own(file):
        raise OptionError(
            f"{file.name} was saved by another program, and may hold data or edits, so it is kept.",
            "Choose another name, or delete that file first.",
        )
    return file


def _is_own(file: Path) -> bool:
    """Word and Excel files name who saved them last."""
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        return bool(re.search(rb"lastModifiedBy[^>]*>hypdsl<", archive.read("docProps/core.xml")))
    return False


def _replace(files: Mapping[Path, bytes]) -> None:
    """All are written in full before the first takes the place of an old one. A link is followed."""
    drafts = {}
    try:
        for file, contents in files.items():
            target = Path(os.path.realpath(file))
            drafts[target] = draft = Path(tempfile.mkdtemp(prefix=".hypdsl-", dir=target.parent), "draft")
            draft.write_bytes(contents)
            if target.exists():
                shutil.copymode(target, draft)
        for file, draft in drafts.items():
            os.replace(draft, file)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"{file.name} cannot be written: {getattr(error, 'strerror', None) or error}.",
            "Close it if another program has it open, or choose another place.",
        ) from error
    finally:
        for draft in drafts.values():
            shutil.rmtree(draft.parent, ignore_errors=True)
