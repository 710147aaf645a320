"""Headers and summary rows."""

import numpy as np
import pytest

from hypdsl import HypdslError, datasets, read_table

GROUPS = {"ctrl": [4.1, 5.25, 4.8, 5.5], "low": [6.1, 5.9, 6.75, 6.3], "high": [7.2, 8.05, 7.7, 6.9]}
VALUES = [value for values in GROUPS.values() for value in values]
DAYS = "".join(f"{row},{'ab'[row % 2]},{y},{y + 1.5}\n" for row, y in enumerate(VALUES, 1))
SPECTRA = "".join(f"{y},{y + 1.5},{20 - y}\n" for y in VALUES)


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        frame = read_table(tmp_path / "a.csv", **options)
        return frame, " ".join(frame.attrs["notes"])

    return reading


@pytest.mark.parametrize(
    ("content", "names", "note"),
    [
        ("Growth,spring\nid,g,0,7\n" + DAYS, "id g 0 7", "line 1"),
        ("Trial,no,by,2024\nid,g,0,7\n" + DAYS, "id g 0 7", "line 1"),
        ("Trial,of,the,spring\n\nid,g,0,7\n" + DAYS, "id g 0 7", "line 1"),
        ("Spectra,run A\n400,402,404\n" + SPECTRA, "400 402 404", "only numbers"),
        ("id,g,day,\n,,0,7\n" + DAYS, "id g day_0 day_7", "joined"),
        ("id,g,day,day\n,,0,7\n" + DAYS, "id g day_0 day_7", "joined"),
        ("id,g,eye,\n,,left,right\n" + DAYS, "id g eye_left eye_right", "joined"),
        (",,pre,post\nid,g,y,y\n" + DAYS, "id g pre_y post_y", "joined"),
        (",pre,,post\ng,a,b,a\n" + DAYS, "g pre_a pre_b post_a", "joined"),
        ("id,g,y,z\n,,0,7\n" + DAYS, "id g y z", "header"),
        ("id,g,y,\n" + DAYS, "id g y column4", "none for column 4"),
        ("a,b,y,z\nStart Date,End Date,How much?,Why\n" + DAYS, "a b y z", "line 2"),
        ('a,b,y,z\nA,B,Y,Z\n"{""ImportId"":""a""}",b,y,z\n' + DAYS, "a b y z", "and 3"),
        (
            '"g","y","z"\n' + "".join(f'"{row}","a",{y},1\n' for row, y in enumerate(VALUES)),
            "column1 g y z",
            "row",
        ),
        ("g,y,z\n" + DAYS, "column1 g y z", "row names"),
        ("g;y;z\n" + DAYS.replace(",", ";"), "column1 g y z", "row names"),
        ("0\t7\n" + "".join(f"s{y}\t{y}\t1\n" for y in VALUES), "column1 0 7", "row names"),
        (
            '"y"\t"w"\n' + "".join(f'"{row}"\t{y}\t\n' for row, y in enumerate(VALUES)),
            "column1 y w",
            "row names",
        ),
        ("id,g,y,z\n" + DAYS.replace("\n", ",\n"), "id g y z", "R's row names"),
        (
            "#1.2\n12\t2\nName\tDescription\ts1\ts2\n" + DAYS.replace(",", "\t"),
            "Name Description s1 s2",
            "--transpose",
        ),
    ],
)
def test_headers(read, content, names, note):
    frame, notes = read(content)
    assert list(frame.columns) == names.split()
    assert len(frame) == 12 + (note == "header")
    assert note in notes


def test_a_file_without_names_gets_a_note(read):
    assert "looks like the rows below it. If the names are in another line, set header=" in read(DAYS)[1]


def test_the_header_can_be_named(read):
    content = "Trial;7\n\ntyped,by,,AB\nid,g,y,z\n" + DAYS
    frame, notes = read(content, header=4)
    assert (list(frame.columns), frame["y"].tolist(), notes) == (["id", "g", "y", "z"], VALUES, "")
    for line, words in (2, "Line 2 of the file is empty"), (99, "ends before line 99"), (16, "no rows"):
        with pytest.raises(HypdslError, match=words):
            read(content, header=line)


def test_a_quoted_cell_of_several_lines_does_not_choose_the_separator(read):
    frame, _ = read('id,text\n1,"a table, with\n a b c\n 1 2 3\n 4 5 6\n 7 8 9"\n2,x\n')
    assert frame["id"].tolist() == [1, 2]


def blocks(row, summary, end=""):
    lines = ["id,g,y"]
    for block, (g, values) in enumerate(GROUPS.items()):
        lines += [
            row.format(k=4 * block + k + 1, g=g, y=y, name="ABCDEFGHIJKL"[4 * block + k])
            for k, y in enumerate(values)
        ]
        if summary:
            lines.append(
                summary.format(g=g, mean=np.mean(values), sum=sum(values), sd=np.std(values, ddof=1))
            )
    return "\n".join([*lines, end])


@pytest.mark.parametrize("row", ["{k},{g},{y}", "m{k},{g},{y}", "{name},{g},{y}"])
@pytest.mark.parametrize(
    ("summary", "end"),
    [
        ("Mean,{g},{mean:.2f}", ""),
        ("Mean,{g},{mean:.0f}", ""),
        ("Keskiarvo,{g},{mean:.2f}", ""),
        ("Xbar,,{mean}\nSD,,{sd:.2f}\nn,,4", ""),
        ("Moy.,{g},{mean:.3f}\nÉcart,{g},{sd:.3f}", ""),
        ("n,{g},4\nmean,{g},{mean:.3f}", ""),
        (",{g} total,{sum:.2f}", "Grand total,,74.55"),
        (",,{mean:.3f}", ""),
        ("Zusammen,{g},{sum:.2f}", ",alle,74.55"),
        ("", "Media,ctrl,4.91\nMedia,low,6.26\nMedia,high,7.46"),
        ("", ",Promedio,6.2125\n,Error,0.34"),
        ("", "Mean ± SD,,6.2 ± 1.2"),
    ],
)
def test_summary_rows_are_no_subjects(read, row, summary, end):
    frame, notes = read(blocks(row, summary, end))
    assert frame.equals(read(blocks(row, ""))[0])
    assert "Skipped" in notes


@pytest.mark.parametrize(
    ("content", "rows", "note"),
    [
        ("id,y\nm1,1\nm2,3\nm3,2\nm4,6\n", 4, ""),
        ("g,y\na,1\na,3\nb,2\nb,7\nc,5\nc,4\n", 6, ""),
        ("g,y\npoor,1\ngood,3\naverage,2\naverage,5\npoor,2\ngood,4\naverage,1\n", 7, ""),
        ("g,y\na,1\na,3\na,2\nb,4\nb,6\nb,8\nc,4\n", 7, ""),
        ("g,y\ny,1\ny,3\ny,8\ny,9\nn,4\nn,6\nn,8\nAvg,5.57\nn,5\n", 8, "line 9 (Avg 5.57)"),
        ("y\n" + "".join(f"{y}\n" for y in [*VALUES, 6.2125]), 13, "Kept as data"),
        (blocks("{name},{g},{y}", "Keskiarvo,{g},{mean:.1f}"), 15, "Kept as data"),
        ("id,g,y\nm1,a,2.5\nm2,a,3.1\nm3,a,4.3\nwt,a,3.3\nm5,b,5.2\nm6,b,6.4\nm7,b,7.7\n", 7, "Kept as data"),
        (blocks("m{k},{g},{y}", "Mean,{g},1.5"), 15, "Kept as data"),
    ],
)
def test_neither_arithmetic_nor_a_label_alone_drops_a_row(read, content, rows, note):
    frame, notes = read(content)
    assert len(frame) == rows
    assert note in notes
    assert bool(note) == bool(notes)


@pytest.mark.parametrize("name", ["anorexia", "chickwts", "genotype", "insectsprays", "obk", "toothgrowth"])
def test_real_data_lose_no_row_in_any_order(read, name):
    frame = datasets.load(name)
    for seed in range(5):
        assert read(frame.sample(20, random_state=seed).to_csv(index=False))[0].shape == (20, frame.shape[1])
