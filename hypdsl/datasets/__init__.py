"""Small public data sets for the examples."""

from __future__ import annotations

import typing as _typing

from hypdsl.core import wording as _wording
from hypdsl.core.bundled import DATA_SETS as _NAMES

if _typing.TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of these, in any case:

        anorexia
            Weights of 72 patients before and after one of three treatments. Hand and others (1993),
            A Handbook of Small Data Sets; from the R package MASS.
        birthwt
            Whether the babies of 189 mothers had a low birth weight, with risk factors. Hosmer and Lemeshow
            (1989); from the R package MASS.
        cbpp
            New cases of contagious bovine pleuropneumonia in 15 herds, in up to four periods. Lesnoff and
            others (2004); from the R package lme4.
        chickweight
            Weights of 50 chicks on four diets, on five of the days; five chicks drop out. Crowder and Hand
            (1990); from R's datasets.
        chickwts
            Weights of 71 chicks on six feeds. Anonymous (1948), Biometrika 35; from R's datasets.
        gasoline
            Octane numbers and near-infrared spectra (401 wavelengths) of 60 samples. Kalivas (1997);
            from the R package pls.
        genotype
            Weights of 61 rat litters, by the genotypes of litter and foster mother. Bailey (1953),
            Scheffé (1959); from the R package MASS.
        insectsprays
            Counts of insects in 72 plots, under six sprays. Beall (1942); from R's datasets.
        iris
            Four measurements on 150 flowers of three species. Anderson (1935), Fisher (1936);
            from R's datasets.
        oats
            Yields of a split plot: three varieties on the plots of six blocks, and four levels of nitrogen on
            their subplots. Yates (1935); from the R package MASS.
        obk
            A constructed example: 16 subjects by treatment and gender, in three phases of five hours.
            O'Brien and Kaiser (1985); from the R package afex.
        orthodont, orthodont_wide
            A skull distance of 27 children at four ages, long and wide. Potthoff and Roy (1964);
            from the R package nlme.
        quine
            Days that 146 pupils were absent from school, by ethnicity, sex, age and speed of learning.
            Quine, quoted by Aitkin (1978); from the R package MASS.
        sleepstudy
            Reaction times of 18 subjects on ten days of a study of restricted sleep. Belenky and others
            (2003); from the R package lme4.
        toothgrowth
            Tooth growth of 60 guinea pigs, by supplement and dose. Crampton (1947), Bliss (1952);
            from R's datasets.
        veteran
            Survival in days of 137 men with lung cancer, by treatment and cell type. Kalbfleisch and Prentice
            (1980); from the R package survival.

    Returns
    -------
    pandas.DataFrame
        A fresh table, which is yours to change.

    Examples
    --------
    >>> import hypdsl
    >>> hypdsl.datasets.load("chickwts").head(2)
       weight       feed
    0     179  horsebean
    1     160  horsebean
    """
    from importlib import resources

    import pandas as pd

    file = resources.files(__name__) / f"{_wording.choose(name, _NAMES, 'bundled data set')}.csv"
    with file.open("rb") as stream:
        return pd.read_csv(stream)
