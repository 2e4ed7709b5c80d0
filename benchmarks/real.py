"""Real people's covariates, read from the packages that ship them. causallib is never imported."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

NHEFS = "sex age race education smokeintensity smokeyrs exercise active wt71 ht sbp dbp cholesterol income marital "
NHEFS += "school asthma bronch tb hf hbp pepticulcer colitis hepatitis chroniccough diabetes tumor alcoholfreq price71"


def causallib_file(name):
    return pd.read_csv(Path(find_spec("causallib").origin).parent / "datasets" / "data" / name)


@cache
def real_covariates(source):
    """Tables of real people's covariates, from the packages that ship them."""
    if source == "acic":
        return causallib_file("acic_challenge_2016/x.csv")
    if source == "nhefs":
        return causallib_file("nhefs/NHEFS.csv")[NHEFS.split()].dropna().reset_index(drop=True)
    if source == "flchain":
        from sksurv.datasets import load_flchain

        table = load_flchain()[0].drop(columns="chapter").dropna().reset_index(drop=True)
        return table.set_axis([name.replace(".", "_").replace("lambda", "lambda_") for name in table], axis=1)
    from sklearn.datasets import load_breast_cancer

    return load_breast_cancer(as_frame=True).data.rename(columns=lambda name: name.replace(" ", "_"))


def acic_truth(k):
    return causallib_file(f"acic_challenge_2016/zymu_{k}.csv")
