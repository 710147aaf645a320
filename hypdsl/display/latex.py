"""Results as LaTeX tables, for the booktabs package."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

from hypdsl.core.printing import printable
from hypdsl.display import classical, numbers, rankings, sentences, summary, views
from hypdsl.display.document import Table
from hypdsl.records.result import ReportRecord, ResultRecord

# The Greek letters that LaTeX has a command for. Unicode spells lambda without its b.
_GREEK = {
    c: (str.lower if c.islower() else str.title)(unicodedata.name(c).split()[-1].replace("MDA", "MBDA"))
    for c in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
_MATH = _GREEK | {"×": "times", "⊗": "otimes", "≤": "le", "≥": "ge", "≈": "approx", "⊥": "perp", "·": "cdot"}
_ESCAPES = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {c: f"$\\{name}$" for c, name in _MATH.items()}
    | {c: f"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "−": "$-$",
        "∞": r"$\infty$",
        "±": r"$\pm$",
        "²": r"\textsuperscript{2}",
        "…": r"\ldots{}",
    }
)


def of_result(result: ResultRecord) -> str:
    return tabular(summary.table([result]), [*_method([result]), *result.notes])


def of_report(report: ReportRecord) -> str:
    if report.sets:
        table = rankings.sets(report.sets, len(report.results))
        return tabular(table, [", ".join(sentences.of_sets(report)), table.footer, *report.notes])
    results = list(report.results)
    remarks = _method(results)
    if report.type is not None:
        remarks.append(f"Type {report.type} tests")
    remarks += sentences.adjustment_of(report)
    remarks += views.notes_of(report)
    shown = [
        *summary.tables_of(results, report.type is not None, report.residual),
        *classical.sphericity(results),
    ]
    later = [tabular(table, filter(None, [table.title])) for table in shown[1:]]
    return "\n".join([tabular(shown[0], remarks), *later])


def _method(results: Sequence[ResultRecord]) -> list[str]:
    return list(dict.fromkeys(", ".join([*sentences.setting(r), sentences.method(r)]) for r in results))


def tabular(table: Table, remarks: Iterable[str]) -> str:
    def row(cells: Sequence[str]) -> str:
        texts = (escaped(c if i < table.words else numbers.typeset(c)) for i, c in enumerate(cells))
        guard = "{}" if cells[0].lstrip().startswith(("[", "*")) else ""  # LaTeX would see an argument
        return guard + " & ".join(texts) + r" \\"

    lines = [
        *(f"% {printable(remark)}" for remark in remarks),
        rf"\begin{{tabular}}{{{'l' * table.words}{'r' * (len(table.header) - table.words)}}}",
        r"\toprule",
        row(table.header),
        r"\midrule",
        *map(row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def escaped(text: str) -> str:
    return unicodedata.normalize("NFC", printable(text)).translate(_ESCAPES).replace("--", "-{}-")
