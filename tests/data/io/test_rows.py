"""No real row is lost, a doubtful one is named, and the advice leads to the right table."""

import json
import re

import openpyxl
import pytest
from scipy import stats

from benchmarks import lost_rows
from hypdsl import HypdslError, read_table
from hypdsl.frontends import arguments, cli, dispatch

CONTROL, DRUG = [10.2, 11.4, 9.8, 10.9, 12.1], [14.1, 15.3, 13.2, 16.0, 14.7]
BARE = "control,drug\n" + "".join(f"{a},{b}\n" for a, b in zip(CONTROL, DRUG, strict=True))
IDS = "id,control,drug\n" + "".join(f"{k + 1},{CONTROL[k]},{DRUG[k]}\n" for k in range(5))


def notes_of(frame):
    return " ".join(frame.attrs["notes"])


def test_simulated_files_lose_no_row_and_keep_no_summary_in_silence():
    assert [row[2:4] for row in lost_rows.measure(25)] == [(0, 0)] * len(lost_rows.KINDS)


@pytest.mark.parametrize(
    "content",
    [
        "g,y\nlow,3\nlow,5\nlow,4\naverage,4\naverage,4\naverage,4\n",
        "g,y\nlow,3\nlow,5\nlow,4\n\naverage,4\naverage,4\n",
        "name,g,y\nAnn,a,20.6\nBen,a,18.9\n\nEva,b,23.1\nGus,b,22.5\nMax,b,17.7\n",
        "state,y\nND,3\nMN,5\nIA,2\nNE,4\nSD,7\n",
        "x\n6\n3\n6\n5\n\n5\n5\n5\n5\n5\n",
        "g,y,z\na,ND,ND\na,1,2\nb,2,3\nb,4,4\na,5,1\n",
        "name,y\nAnn Lee,1\nBo Chan,2\nCy Diaz,\n",
        "arm,sex\r\r\na,f\r\r\nb,f\r\r\na,m\r\r\n",
        "site\n" + "North\nSouth\n" * 5 + "West Coast\n" * 2,
    ],
)
def test_ordinary_files_are_read_whole_and_in_silence(saved, content):
    frame = read_table(saved(content))
    assert (len(frame), notes_of(frame)) == (len(re.findall(r"[^\r\n]+", content)) - 1, "")


@pytest.mark.parametrize(
    "content",
    [
        BARE + "\n10.88,14.66\n0.92,1.08\n",
        IDS + "\nSD,0.92,1.08\nSEM,0.41,0.48\n",
        IDS + "N,5,5\nMean,10.9,14.7\nMin,9.8,13.2\nMax,12.1,16\nMedian,10.9,14.7\nCV (%),8.5,7.4\n",
        IDS + "Total,54.5,73.2\n",  # of values with more digits than the file shows
        IDS.replace("\n", "\nunit,kg,cm\n", 1),
    ],
)
def test_statistics_and_units_are_skipped(saved, content):
    frame = read_table(saved(content))
    assert (frame["control"].tolist(), frame["drug"].tolist()) == (CONTROL, DRUG)
    assert notes_of(frame).startswith("Skipped")
    assert len(read_table(saved(content), skip=[])) == len(content.split("\n")) - 2 - ("\n\n" in content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (IDS + "\nt-test,0.0003,\n", "line 8 (t-test 0.0003)"),
        ("Trial 7\n" + IDS + "Mean,10.88,14.66\np-value,0.0003,\n", "line 9 (p-value 0.0003)"),
        (IDS + "Total,99,99\n", "line 7 (Total 99 99)"),
        (IDS.replace("\n", "\nMean,10.88,14.66\n", 1), "line 2 (Mean"),
        (BARE + "\n0.0003,\n", "line 8"),
        (BARE + "10.88,14.66\n", "line 7"),
        (BARE + "\n\ncontrol,drug\n120,81\n131,77\n118,90\n", "second table seems to begin in line 9"),
        (BARE + "\nExperiment 2\nbefore,after\n120,81\n131,77\n", "second table seems to begin in line 8"),
        (IDS + "\nid,0,7\n" + "1,120,81\n" * 9, "second table seems to begin in line 8"),
        (BARE + "\na,b,c\n120,81,1\n131,77,2\n", "second table"),
    ],
)
def test_a_doubt_names_its_line_and_its_advice_gives_the_right_test(saved, capsys, content, words):
    path = saved(content)
    try:
        said = notes_of(read_table(path))
    except HypdslError as error:
        said = str(error)
    assert words in said
    python, flag = re.search(r"skip=(\[.*?\]) in read_table, or --skip ([-,0-9]+)", said).groups()
    frame = read_table(path, skip=eval(python))
    assert (frame["control"].tolist(), frame["drug"].tolist()) == (CONTROL, DRUG)
    assert cli.main(["anova", str(path), "value ~ group", "--stack", "--skip", flag, "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert result["statistic"] == pytest.approx(stats.f_oneway(CONTROL, DRUG).statistic)


def test_skip_guesses_nothing_but_still_warns(saved):
    frame = read_table(saved("Trial\n" + IDS + "Mean,10.88,14.66\n"), skip=[1])
    assert len(frame) == 6
    assert "--skip 1,8" in notes_of(frame)


@pytest.mark.parametrize("rows", ["m1,17.5\nm2,19.4\nm3,18.1\n", "Ann,17.5\nBen,19.4\nCy,18.1\n"])
def test_a_file_without_names(saved, rows):
    assert "if there are none, set it to 0" in notes_of(read_table(saved(rows)))
    assert read_table(saved("Weights\n" + rows), header=0)["column2"].tolist() == [17.5, 19.4, 18.1]


def test_groups_in_rows_under_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in [None, "Score"], ["Veh", 42, 36, 27], ["Drug", 8, 19, 13, 6]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert "set it to 0" in notes_of(read_table(tmp_path / "a.xlsx"))
    frame = read_table(tmp_path / "a.xlsx", header=0, transpose=True, stack=True)
    assert frame["value"].tolist() == [42, 36, 27, 8, 19, 13, 6]


def test_a_magic_takes_an_empty_skip_and_no_header(saved):
    namespace = {"path": saved("a,1\na,3\nb,4\nb,8\nTotal,16\n")}
    line = "column2 ~ column1 --data path --header 0"
    sizes = [
        dispatch.carry_out(arguments.of_magic("anova", line + more), namespace)[0].n
        for more in ("", " --skip ''")
    ]
    assert sizes == [4, 5]
    with pytest.raises(HypdslError, match="not a list of lines"):
        arguments.of_magic("anova", line + " --skip 9-8")


@pytest.mark.parametrize(
    ("content", "words", "mended", "options", "columns"),
    [
        (
            "g,y\nr1,5,\nr2,6,\n",
            "separator at the start of the header",
            ",g,y\nr1,5,\nr2,6,\n",
            {},
            "column1 g y",
        ),
        ("g,y\na,1,5\nb,2,5\n", "quotation marks", 'g,y\na,"1,5"\nb,"2,5"\n', {}, "g y"),
        ("g x y\na 1 2\nb 3\nc 4 5\n", "write NA", "g x y\na 1 2\nb NA 3\nc 4 5\n", {}, "g x y"),
        ("Trial,spring\nx,y\n1,2\n3,4\n", "names are among them, set header=", None, {"header": 2}, "x y"),
        (
            "id,y,\n,0,7\n1,4,5\n2,6,7\n",
            "together with skip",
            None,
            {"header": 1, "skip": []},
            "id y column3",
        ),
        ("id,y,z\n,0,7\n1,4,5\n2,6,7\n", "part of the header, set skip=", None, {"skip": [2]}, "id y z"),
        ("a,1\n", "set it to 0", None, {"header": 0}, "column1 column2"),
    ],
)
def test_other_advice_leads_to_the_table(saved, content, words, mended, options, columns):
    try:
        said = notes_of(read_table(saved(content)))
    except HypdslError as error:
        said = str(error)
    assert words in said
    frame = read_table(saved(mended or content), **options)
    assert list(frame.columns) == columns.split()
    assert words not in notes_of(frame)


def test_without_names_a_comma_between_whole_numbers_is_the_separator(saved):
    assert read_table(saved("1,2\n3,4\n"), header=0).to_numpy().tolist() == [[1, 2], [3, 4]]
    assert read_table(saved("1,2\n3,4\n"), header=0, decimal=",").to_numpy().tolist() == [[1.2], [3.4]]


def test_means_below_groups_of_different_sizes(saved):
    frame = read_table(saved("a,b\n1.2,3.4\n2.2,4.1\n3.1,5.9\n,6.3\n\n2.1667,4.925\n"), stack=True)
    assert frame["value"].tolist() == [1.2, 2.2, 3.1, 3.4, 4.1, 5.9, 6.3]


@pytest.mark.parametrize("last", ["Max,5,4", "Min,1,1", "SD,2,1"])
def test_a_lone_subject_whose_ratings_happen_to_match_its_name_is_kept_with_a_note(tmp_path, last):
    path = tmp_path / "ratings.csv"
    path.write_text(f"name,a,b\ns1,4,1\ns2,2,4\ns3,5,2\ns4,1,3\ns5,1,4\n{last}\n")
    table = read_table(path)
    assert len(table) == 6
    assert any("line 7" in note for note in table.attrs["notes"])
