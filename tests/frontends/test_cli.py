import io
import json
import os
import subprocess
import sys

import pytest

import hypdsl
from hypdsl.frontends.cli import main

CHICKS = ["test", "chickwts", "weight ~ feed", "mu1 = mu3 = mu5; mu2 = mu4"]


def as_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (CHICKS, "F(3, 65) = 15.8104, p = 7.95e-08"),
        (["anova", "toothgrowth", "len ~ supp * C(dose)", "--type=2"], "type 2"),
        (["lsd", "--weights", "variance", "gasoline", "nm* ~ octane"], "F(1, 58) = 9.4488, p = 0.003218"),
        (["--version"], f"hypdsl {hypdsl.__version__}"),
        (["--help"], "hypdsl test FILE FORMULA HYPOTHESIS"),
        (["lsd", "--help"], "--scores Q"),
    ],
)
def test_commands(capsys, arguments, expected):
    assert main(arguments) == 0
    assert expected in capsys.readouterr().out


def test_a_file_and_a_hypothesis_that_starts_with_a_minus(capsys, tmp_path):
    file = tmp_path / "my data.csv"
    file.write_text("y,g\n1,a\n2,a\n3,a\n2,b\n3,b\n4,b\n")
    (result,) = as_json(capsys, "test", str(file), "y ~ g", "-mu1=-mu2")["results"]
    assert (result["statistic"], result["df"]) == (pytest.approx(1.5), [1, 4])


def test_json_has_every_digit_and_every_table(capsys):
    (result,) = as_json(capsys, *CHICKS)["results"]
    direct = hypdsl.fit(CHICKS[2], hypdsl.datasets.load("chickwts")).test(CHICKS[3])
    assert (result["statistic"], result["pvalue"]) == (direct.statistic, direct.pvalue)
    assert [round(row["SS"], 2) for row in result["components"]] == [65940.17, 5411.13, 71348.16]
    assert (result["table"][-1]["source"], result["table"][-1]["F"]) == ("Total", None)


def test_json_of_the_other_commands(capsys):
    report = as_json(capsys, "anova", "chickwts", "weight ~ feed")
    assert report["residual"] == {"SS": pytest.approx(195556.0, abs=0.1), "DF": 65}
    result = as_json(capsys, "lsd", "gasoline", "nm* ~ octane")
    assert (result["symbol"], result["rule"]) == ("F", "variance")
    assert [len(part) for part in (result["variables"], *result["weights"], *result["scores"])] == [
        401,
        401,
        60,
    ]
    (result,) = as_json(capsys, "test", "iris", "sepal_* ~ species", "mu1 = mu2", "--statistic", "wilks")[
        "results"
    ]
    assert result["approximation"]["name"] == "F"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "usage"),
        (["tset"], "Did you mean test?"),
        (CHICKS[:2], "lacks its FORMULA and HYPOTHESIS"),
        (["anova", "chickwts", "weight", "~", "feed"], "in quotes"),
        ([*CHICKS, "--static"], "no option --static"),
        ([*CHICKS[:3], "mu1 = mu7"], "    mu1 = mu7\n"),
        (["anova", "nowhere.csv", "y ~ g"], "no file or bundled data set called 'nowhere.csv'"),
        (["anova", "chickwts", "weight"], "~"),
    ],
)
def test_refusals_exit_with_2(capsys, arguments, words):
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert words in error
    assert not out


def test_a_terminal_without_unicode(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main([*CHICKS[:3], "Größe: mu1 = mu2"]) == 0
    assert b"Gr\\xf6\\xdfe" in stream.buffer.getvalue()
    assert b"partial eta^2" in stream.buffer.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="pipes break differently on Windows")
def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    code = "import sys; from hypdsl.frontends.cli import main; sys.exit(main())"
    run = subprocess.run([sys.executable, "-c", code, "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_coefficients_and_the_design_matrix(capsys):
    command = ["coefficients", "toothgrowth", "len ~ supp"]
    _, difference = as_json(capsys, *command)["coefficients"]
    assert (difference["coefficient"], difference["estimate"]) == ("supp[T.VC]", pytest.approx(-3.7))
    assert as_json(capsys, *command, "--design")["columns"] == ["Intercept", "supp[T.VC]"]
    assert main([*command, "--design"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert (header, sorted(rows)) == ("Intercept,supp[T.VC]", ["1.0,0.0"] * 30 + ["1.0,1.0"] * 30)
