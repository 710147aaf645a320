"""The options of read_table, from Python and from the command."""

import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from scipy import stats

from hypdsl import HypdslError, fit, read_table
from hypdsl.frontends import arguments, cli, dispatch

PRISM = "ctrl,low,high\n4.1,6.1,7.2\n5.25,,8.05\n4.8,6.75,7.7\n5.5,,6.9\n5.0,,\n"
GENES = "gene,symbol,s1,s2,s3,s4\n7157,TP53,8.5,7.5,9.5,9\n4609,MYC,5,NA,6,7.25\n"
SHEET = "sample,g\ns4,drug\ns3,drug\ns2,ctrl\ns1,ctrl\n"


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("g;y\na;1,234\nb;2,500\n", {"decimal": ","}, {"g": ["a", "b"], "y": [1.234, 2.5]}),
        ("g;y\na;1,234\nb;2,500\n", {"decimal": "."}, {"g": ["a", "b"], "y": [1234, 2500]}),
        ("g,y\na,1.234\nb,2.500\n", {"decimal": ","}, {"g": ["a", "b"], "y": [1234, 2500]}),
        ("g,y\nNA,1\nEU,2\n", {"missing": []}, {"g": ["NA", "EU"], "y": [1, 2]}),
        (
            "g,y\n?,1\nNA,-99.0\nb,?\n",
            {"missing": ["?", -99]},
            {"g": [None, "NA", "b"], "y": [1, None, None]},
        ),
        ("g,y\na,nd\nb,2\n", {"missing": "nd"}, {"g": ["a", "b"], "y": [None, 2]}),
        ("g,Długość\nż,1\n".encode("cp1250"), {"encoding": "cp1250"}, {"g": ["ż"], "Długość": [1]}),
        (
            "g,a,a,b\ny,1,2,3.5\nsex,F,M,F\n",
            {"transpose": True},
            {"g": list("aab"), "y": [1, 2, 3.5], "sex": list("FMF")},
        ),
        (
            "id,a,b\n1,5,7\n2,6,\n",
            {"stack": True},
            {"id": [1, 2, 1], "group": list("aab"), "value": [5, 6, 7]},
        ),
    ],
)
def test_options(saved, content, options, expected):
    assert read_table(saved(content), **options).replace({float("nan"): None}).to_dict("list") == expected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"header": -1}, "counting from 1"),
        ({"skip": 3}, "a list of the lines"),
        ({"skip": [0]}, "counting from 1"),
        ({"skip": [9]}, "ends with line 3"),
        ({"skip": range(1, 4)}, "every line"),
        ({"skip": [1], "header": 1}, "empty or skipped"),
        ({"header": True}, "counting from 1"),
        ({"sheet": 0}, "number from 1"),
        ({"sheet": "Data"}, "a text file, to which sheet cannot apply"),
        ({"encoding": "klingon"}, "such as utf-8"),
        ({"encoding": "base64"}, "such as utf-8"),
        ({"encoding": "ascii"}, "line 2 has a byte"),
        ({"decimal": "comma"}, "decimal cannot be 'comma'"),
        ({"missing": {"y": 1}}, "list of marks"),
        ({"stack": "yes"}, "True or False"),
        ({"stack": True}, "a column of numbers for each group"),
        ({"join": 3}, "frame or a path"),
        ({"join": pd.DataFrame({"g": ["b"]})}, "reset_index"),
        ({"join": pd.DataFrame({"g": ["b", "b"], "x": 1})}, "several rows for b"),
        ({"join": pd.DataFrame({"g": ["b"], "y": 1})}, "Both tables have a column called y"),
        ({"join": pd.DataFrame({"id": ["z"], "x": 1})}, "No row has a partner"),
    ],
)
def test_wrong_options(saved, options, words):
    with pytest.raises(HypdslError, match=words):
        read_table(saved("g,y\né,1\nb,2\n"), **options)


def test_stacked_groups_keep_their_order_and_their_gaps(saved):
    frame = read_table(saved(PRISM), stack=True)
    assert list(frame["group"].cat.categories) == ["ctrl", "low", "high"]
    result = fit("value ~ group", frame).anova()[0]
    expected = stats.f_oneway([4.1, 5.25, 4.8, 5.5, 5], [6.1, 6.75], [7.2, 8.05, 7.7, 6.9])
    assert result.statistic == pytest.approx(expected.statistic)
    assert "Dropped 1 " in " ".join(result.notes)


def test_a_slip_does_not_remove_a_stacked_group(saved, capsys):
    assert cli.main(["anova", str(saved(PRISM.replace("6.75", "oops"))), "value ~ group", "--stack"]) == 2
    assert "'oops' in row 8 (line 4 of the file)" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        GENES,
        "#1.2\n2\t4\n" + GENES.replace(",", "\t").replace("TP53", "1").replace("MYC", "2"),
        "#1.3\n2\t4\t1\t0\n" + GENES.replace(",", "\t"),
        pd.read_csv(io.StringIO(GENES)).to_parquet(),
        pd.read_csv(io.StringIO(GENES), index_col=0).to_parquet(),
    ],
    ids=["csv", "gct 1.2", "gct 1.3", "parquet", "parquet with an index"],
)
def test_genes_in_rows_with_a_sample_sheet(saved, content):
    frame = read_table(saved(content), transpose=True, join=saved(SHEET, "sheet.csv"))
    assert frame.fillna(0).to_dict("list") == {
        "gene": ["s1", "s2", "s3", "s4"],
        "7157": [8.5, 7.5, 9.5, 9],
        "4609": [5, 0, 6, 7.25],
        "g": ["ctrl", "ctrl", "drug", "drug"],
    }
    assert "Left out symbol" in frame.attrs["notes"][0]


def test_what_a_join_loses_or_adds_is_noted(saved):
    sheet = pd.DataFrame({"sample": ["s1", "s2", "s3", "s9"], "age": [30, 40, 50, 60]})
    frame = read_table(saved(GENES), transpose=True, join=sheet)
    assert frame["age"].fillna(0).tolist() == [30, 40, 50, 0]
    for words in "no row for s4", "without data: s9", "adds numbers in age":
        assert words in " ".join(frame.attrs["notes"])


def test_marks_apply_to_files_with_types(saved):
    path = saved(pd.DataFrame({"g": ["a", "?", "b"], "y": [1, 2, -99]}).to_parquet())
    assert read_table(path, missing=["?", -99]).isna().sum().tolist() == [1, 1]
    with pytest.raises(HypdslError, match="header cannot apply"):
        read_table(path, header=2)


def test_the_command_reads_standard_input_with_options(monkeypatch, capsys):
    content = "made;by\ng;y\nNA;1,000\nNA;2,000\nEU;4,000\nEU;6,000\n".encode("utf-16-le")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    options = ["--header", "2", "--decimal", ",", "--missing", "", "--encoding", "utf-16-le", "--json"]
    assert cli.main(["anova", "-", "y ~ g", *options]) == 0
    expected = stats.f_oneway([1, 2], [4, 6]).statistic
    assert json.loads(capsys.readouterr().out)["results"][0]["statistic"] == pytest.approx(expected)


def test_a_magic_joins_a_variable_and_refuses_options_without_a_file(saved):
    namespace = {"path": saved(GENES), "sheet": pd.read_csv(io.StringIO(SHEET))}
    call = arguments.of_magic("anova", "`7157` ~ g --data path --transpose --join sheet --missing -99,NA")
    assert dispatch.carry_out(call, namespace)[0].statistic == pytest.approx(5)  # 1.25² / (0.5 + 0.125) * 2
    with pytest.raises(HypdslError, match="for reading a file"):
        dispatch.carry_out(arguments.of_magic("anova", "y ~ g --data sheet --stack"), namespace)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize(("redirection", "words"), [(">/dev/full", "No space"), (">&-", "closed")])
def test_an_output_that_fails_gives_no_traceback(redirection, words):
    program = "import sys, hypdsl.frontends.cli as cli; sys.exit(cli.main(['--version']))"
    done = subprocess.run(
        ["sh", "-c", f'"$0" -c "$1" {redirection}', sys.executable, program], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert words in done.stderr


@pytest.mark.parametrize(
    ("content", "groups"),
    [
        ("Maus,a,b\n1,4.5,6\n2,5,7.5\n3,4,8\n", "ab"),
        ("name,Tag,a,b\nx,0,4.5,6\ny,7,5,7.5\nz,14,4,8\n", "ab"),
        ("day,a,b\n1,4.5,6\n3,5,7.5\n7,4,8\n", "ab"),
        ("a,b,c\n1,2,6\n2,3,7\n3,4,8\n", "abc"),
        ("a,b,c\n4.5,6,1\n5,7.5,2\n4,8,3\n", "abc"),
    ],
)
def test_a_column_that_numbers_the_rows_is_no_group(saved, content, groups):
    frame = read_table(saved(content), stack=True)
    assert list(frame["group"].cat.categories) == list(groups)
    assert ("number the rows" in frame.attrs["notes"][0]) == (groups == "ab")
