"""A matrix beside a table, AnnData and sparse matrices give what one plain frame gives."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hypdsl
from hypdsl.core.errors import DataError
from hypdsl.data.tables.inputs import as_table
from hypdsl.frontends import cli, dispatch
from hypdsl.frontends.arguments import of_magic

RNG = np.random.default_rng(0)
SAMPLES = [f"s{number}" for number in range(1, 13)]
GENES = pd.DataFrame(RNG.poisson(1.0, (12, 30)), SAMPLES).add_prefix("gene").astype(float)
PHENO = pd.DataFrame({"g": list("aab") * 4, "age": RNG.normal(size=12)}, SAMPLES)
PLAIN = PHENO.join(GENES)
EXPECTED = hypdsl.lsd_test("gene* ~ g | age", PLAIN)
SHUFFLED = GENES.sample(frac=1, random_state=0)
NUMBERED = {name: int(name[1:]) for name in SAMPLES}


def lsd(matrix, table=PHENO):
    return hypdsl.lsd_test("Y ~ g | age", as_table(table, {"Y": matrix}))


@pytest.mark.parametrize(
    ("matrix", "table", "words"),
    [
        (SHUFFLED, PHENO, "the index"),
        (SHUFFLED, PHENO.reset_index(names="sample"), "the column sample"),
        (SHUFFLED.T, PHENO, "transposed"),
        (SHUFFLED.T.reset_index(drop=True), PHENO, "transposed"),
        (SHUFFLED.rename(NUMBERED).rename(str), PHENO.rename(NUMBERED).reset_index(names="ID"), "column ID"),
        (
            SHUFFLED.rename_axis("sample"),
            PHENO.reset_index(names="sample").assign(twin=SAMPLES[::-1]),
            "the column sample",
        ),
        (GENES.to_numpy(), PHENO, "in the order of the data"),
        (sparse.csr_array(GENES), PHENO, "in the order of the data"),
        (GENES.reset_index(drop=True), PHENO.reset_index(drop=True), "in the order of the data"),
    ],
)
def test_a_matrix_beside_the_data_is_matched(matrix, table, words):
    result = lsd(matrix, table)
    assert result.pvalue == pytest.approx(EXPECTED.pvalue)
    assert words in " ".join(result.notes)


def test_the_table_beside_a_matrix_may_be_a_file(tmp_path):
    PHENO.rename_axis("sample").to_csv(tmp_path / "pheno.csv")
    assert lsd(SHUFFLED, tmp_path / "pheno.csv").pvalue == pytest.approx(EXPECTED.pvalue)


@pytest.mark.parametrize(
    ("matrix", "table", "words"),
    [
        (SHUFFLED.rename({"s3": "S3"}), PHENO, "only in Y: S3.*only in the index of the data: s3"),
        (SHUFFLED.T.drop(columns="s7"), PHENO.reset_index(names="sample"), "column sample of the data: s7"),
        (SHUFFLED, PHENO[1:], "only in Y: s1"),
        (SHUFFLED.rename({"s3": "s4"}), PHENO, "more than one for s4"),
        (SHUFFLED, PHENO.assign(twin=SAMPLES[::-1]), "both the index and the column twin"),
        (SHUFFLED.rename(NUMBERED), PHENO.assign(run=range(1, 13)), "do not match"),
        (GENES.reset_index(drop=True), PHENO, "but Y does not"),
        (GENES.to_numpy().T, PHENO, "30 rows, but the data have 12"),
        (GENES["gene0"], PHENO, "Y is not a matrix"),
    ],
)
def test_samples_that_do_not_match_are_refused(matrix, table, words):
    with pytest.raises(DataError, match=words):
        lsd(matrix, table)


def test_a_column_comes_before_a_variable():
    table = as_table(PLAIN, {"gene0": GENES})
    assert (
        hypdsl.fit("gene0 ~ g", table).anova()[0].pvalue == hypdsl.fit("gene0 ~ g", PLAIN).anova()[0].pvalue
    )


def test_a_mapping_is_matched_by_its_indexes():
    result = hypdsl.lsd_test("Y ~ g | age", {"Y": SHUFFLED, **PHENO})
    assert result.pvalue == pytest.approx(EXPECTED.pvalue)
    assert "by their index" in result.notes[0]
    with pytest.raises(DataError, match="only in Y: s1"):
        hypdsl.lsd_test("Y ~ g", {"Y": SHUFFLED, **PHENO[1:]})
    with pytest.raises(DataError, match="age has no index"):
        hypdsl.lsd_test("Y ~ g | age", {"Y": SHUFFLED, "g": PHENO["g"], "age": PHENO["age"].to_numpy()})


class Annotated:
    """What is read of an AnnData, for where that package is not installed."""

    X = obs = var_names = layers = obsm = None

    def __init__(self, X, obs, var, layers, obsm):
        self.X, self.obs, self.var_names, self.layers, self.obsm = X, obs, var.index, layers, obsm


@pytest.fixture(params=["stand-in", "anndata"])
def annotate(request):
    kind = Annotated if request.param == "stand-in" else pytest.importorskip("anndata").AnnData

    def make(store, genes=GENES, obs=PHENO):
        parts = {
            "layers": {"root": store(np.sqrt(genes.to_numpy()))},
            "obsm": {"pcs": np.vander(PHENO["age"], 3)[:, :2]},
        }
        return kind(
            store(genes.to_numpy()), obs.assign(depth=range(12)), pd.DataFrame(index=genes.columns), **parts
        )

    return make


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_anndata_is_the_plain_frame(annotate, store):
    data = annotate(store)
    same = {
        "X ~ g | age": ("gene* ~ g | age", PLAIN),
        ". ~ g | age": ("gene* ~ g | age", PLAIN),
        "gene1* + gene2 ~ g | gene10": ("gene1* + gene2 ~ g | gene10", PLAIN),
        "root ~ g | pcs": ("gene* ~ g | age + I(age**2)", PHENO.join(np.sqrt(GENES))),
    }
    for formula, plain in same.items():
        for weights in ("variance", "pc"):
            result, expected = (hypdsl.lsd_test(*each, weights=weights) for each in ((formula, data), plain))
            assert result.pvalue == pytest.approx(expected.pvalue)
            assert list(result.variables.index) == list(expected.variables.index)
    for formula in ("gene3 ~ g", "gene2* ~ g"):
        assert hypdsl.fit(formula, data).anova()[0].pvalue == hypdsl.fit(formula, PLAIN).anova()[0].pvalue
    sets = {"low": ["gene1", "gene7", "gene4"]}
    assert hypdsl.lsd_sets("X ~ g", data, sets)[0].pvalue == pytest.approx(
        hypdsl.lsd_test("gene1 + gene4 + gene7 ~ g", PLAIN).pvalue
    )
    assert lsd(data, PHENO[::-1]).pvalue == pytest.approx(EXPECTED.pvalue)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_anndata_with_faults(annotate, store):
    genes = GENES.copy()
    genes.iloc[2, 5] = np.nan
    result = hypdsl.lsd_test("X ~ g", annotate(store, genes))
    assert result.pvalue == pytest.approx(hypdsl.lsd_test("gene* ~ g", PLAIN.drop("s3")).pvalue)
    with pytest.raises(DataError, match=r"gene5 has the value inf in row 3 \(index s3\)"):
        hypdsl.lsd_test("X ~ g", annotate(store, genes.fillna(np.inf)))
    with pytest.raises(DataError, match="gene3 is a response"):
        hypdsl.lsd_test("X ~ gene3", annotate(store))
    with pytest.raises(DataError, match="2 things called gene3"):
        hypdsl.fit("gene3 ~ g", annotate(store, obs=PHENO.assign(gene3=1)))


def test_a_sparse_matrix_is_never_dense_as_a_whole(monkeypatch):
    matrix = sparse.csc_array(RNG.poisson(0.05, (12, 50_000)))
    sizes, dense = [], sparse.csc_array.toarray
    monkeypatch.setattr(
        sparse.csc_array, "toarray", lambda part: sizes.append(np.prod(part.shape)) or dense(part)
    )
    assert lsd(matrix).pvalue == pytest.approx(lsd(dense(matrix)).pvalue)
    assert 0 < max(sizes) < 12 * 50_000 / 2


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix])
def test_h5ad_files(tmp_path, store):
    anndata = pytest.importorskip("anndata")
    path = tmp_path / "cells.h5ad"
    anndata.AnnData(store(GENES.to_numpy()), PHENO.copy(), pd.DataFrame(index=GENES.columns)).write_h5ad(path)
    for data in (path, anndata.read_h5ad(path, backed="r"), anndata.read_h5ad(path)[::-1]):
        assert hypdsl.lsd_test("X ~ g | age", data).pvalue == pytest.approx(EXPECTED.pvalue)
    with pytest.raises(DataError, match="cannot be read as AnnData"):
        hypdsl.lsd_test("X ~ g", tmp_path / "absent.h5ad")


def test_the_magics_find_a_matrix_beside_the_data():
    call = of_magic("lsd", "Y ~ g | age --data pheno")
    result = dispatch.carry_out(call, {"Y": SHUFFLED, "pheno": PHENO})
    assert result.pvalue == pytest.approx(EXPECTED.pvalue)


def test_the_command_aggregates(tmp_path, capsys):
    PLAIN.assign(id=np.arange(12) % 6).to_csv(tmp_path / "trials.csv", index=False)
    options = ["--subject", "id", "--aggregate", "median"]
    assert cli.main(["anova", str(tmp_path / "trials.csv"), "age ~ g", *options]) == 0
    assert "the median of age over the 2 rows" in capsys.readouterr().out
