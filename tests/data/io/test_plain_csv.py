"""The fast path gives what the careful one gives: the table, its types, the notes and the refusals."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypdsl import HypdslError, read_table
from hypdsl.data.io import files, plain_csv
from hypdsl.data.io.source import Source

ODD = [
    *(
        "",
        " ",
        "NA",
        "na",
        " NA",
        "NA ",
        ".",
        "nan",
        "inf",
        "-Infinity",
        "TRUE",
        "false",
        "Total",
        "Mean",
        "c1",
    ),
    *(
        "007",
        " 01",
        "-07",
        "+5",
        "5.",
        ".5",
        "1e3",
        "10E2",
        "1E-30",
        "1e",
        "1e 3",
        "- 5",
        "1d3",
        "0x1F",
        "1_0",
        "−2",
    ),
    *("1.1", "1.10", "1.234", "1,234", "873", "1,5", "1.234,5", "1 234", "2.000", "-99", "-99.0", "-0", "é"),
    *("9007199254740993", "-9223372036854775808", "0.00000000000000000000123456", "1e400", "\u00a05", "\x7f"),
    *(
        '"5"',
        '" 5"',
        '"a,b;c"',
        '"a""b"',
        '"a\nb"',
        '"',
        'a"b',
        '"a"b',
        '""',
        "a b",
        "#",
        "\r",
        "\n",
        "\t",
        "\x0c",
    ),
]
KINDS = [
    st.integers(-20, 2000).map(str),
    st.floats(allow_nan=False).map(repr),
    st.integers(-9999, 99999).map(lambda whole: str(whole / 100)),
    st.integers(1000, 9999).map(lambda whole: f"{whole / 1000:.3f}"),
    st.sampled_from(["a", "b", '"c c"']),
    st.sampled_from(["0.5", "1", "1.1"]),
    st.sampled_from(["1.1", "1.10"]),
    st.sampled_from(["1E2", "10E1"]),
    st.sampled_from(["87", "2.000", "1.234"]),
    st.integers(0, 99).map("m{}".format),
]


@st.composite
def texts(draw):
    size, separator = draw(st.integers(1, 12)), draw(st.sampled_from(",,;;\t| "))
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=2, max_size=4))
    mark = draw(st.sampled_from(".." if separator == "," else ".,"))
    rows = [[draw(kind).replace(".", mark) for kind in kinds] for _ in range(size)]
    for _ in range(draw(st.integers(0, 3))):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(kinds) - 1))] = draw(st.sampled_from(ODD))
    header = [f"c{place}" for place in range(len(kinds))]
    extra = draw(st.sampled_from([None] * 12 + [header, [], [""] * len(kinds), rows[0][1:], [*rows[0], "1"]]))
    if extra is not None:
        rows.insert(draw(st.integers(0, size)), extra)
    end = draw(st.sampled_from(["\n", "\n", "\r\n", separator + "\n"]))
    title = draw(st.sampled_from(["", "", "Trial\n\n"]))
    return title + end.join(map(separator.join, [header, *rows])) + draw(st.sampled_from([end, "", "\n\n"]))


def outcome(source, fast_from):
    with mock.patch.object(files, "_FAST_FROM", fast_from):
        try:
            contents = files.read(source)
        except HypdslError as error:
            cause = error.__cause__
            result = None, str(error)
        else:
            cause, doubts = None, list(map(str, contents.doubts.values()))
            result = contents.frame, (contents.frame.attrs["notes"], doubts, list(contents.lines))
    assert cause is None  # a fault of ours must not pass for a damaged file
    return result


OPTIONS = [{}] * 5 + [{"decimal": ","}, {"decimal": "."}, {"missing": [-99, "a"]}, {"transpose": True}]
OPTIONS += [{"header": 0}, {"skip": []}]


@settings(max_examples=max(200, settings().max_examples))
@given(texts(), st.sampled_from(OPTIONS), st.sampled_from([3, 1000]), st.sampled_from([1, 200]))
def test_both_paths_agree(tmp_path_factory, text, options, sampled, wide):
    path = tmp_path_factory.getbasetemp() / "paths.csv"
    path.write_bytes(text.encode())
    # With small limits, a few rows stand for a long or a wide file.
    with (
        mock.patch("hypdsl.data.io.header._SAMPLED_ROWS", sampled),
        mock.patch.multiple(plain_csv, _WIDE=wide, _CHUNK=17, _IS_EXACT=plain_csv._IS_EXACT and wide == 1),
    ):
        (fast, said), (careful, expected) = (outcome(Source(path, **options), limit) for limit in (0, np.inf))
    assert said == expected
    if careful is not None:
        pd.testing.assert_frame_equal(fast, careful, check_exact=True)


@pytest.mark.parametrize(("rows", "columns"), [(3000, 3), (10, 500)])
@pytest.mark.parametrize(
    "style", [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "na_rep": "NA"}, {"quoting": 2}]
)
@pytest.mark.parametrize("digits", [3, 17])
def test_ordinary_files_take_the_fast_path_and_are_exact(tmp_path, monkeypatch, rows, columns, style, digits):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, columns)).round(digits)).add_prefix("y")
    frame.insert(0, "id", [f"{row:04}" for row in range(rows)])
    frame.insert(1, "g", rng.choice(["a", "b, c", "é"] if "na_rep" not in style else ["a", "b"], rows))
    frame.insert(2, "k", rng.integers(0, 999, rows))
    frame.loc[3, "y1"] = np.nan
    frame.to_csv(tmp_path / "a.csv", index=False, **style)
    monkeypatch.setattr(files, "body_of", None)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), frame, check_exact=True)
