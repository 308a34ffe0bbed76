"""Reads public data sets from a folder, under their original names, compressed or not."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer

OPENERS = {"": open, ".xz": lzma.open, ".bz2": bz2.open, ".gz": gzip.open}


def opened(folder, name):
    for suffix, opener in OPENERS.items():
        if Path(folder, name + suffix).exists():
            return opener(Path(folder, name + suffix), "rb")
    raise FileNotFoundError(f"{name} is not in {folder}")


def signs(positive):
    return 2.0 * np.asarray(positive) - 1


def standardize(X):
    X = np.array(X, float, order="C")
    X -= X.mean(axis=0)
    X /= X.std(axis=0)
    return X


def svmlight(folder, name):
    with opened(folder, name) as file:
        X, y = load_svmlight_file(file)
    return sp.csr_matrix((X.data, X.indices.astype("i4"), X.indptr.astype("i4")), X.shape), y


def a9a(folder):
    return svmlight(folder, "a9a")


def w8a(folder):
    return svmlight(folder, "w8a")


def e2006(folder):
    return svmlight(folder, "E2006.train")


def news20(folder):
    """Tf-idf features; the first ten newsgroups against the rest."""
    counts, group = svmlight(folder, "news20")
    return sp.csr_matrix(TfidfTransformer().fit_transform(counts)), signs(group <= 10)


def sido(folder):
    with opened(folder, "sido0_train.data") as X, opened(folder, "sido0_train.targets") as y:
        return sp.csr_matrix(np.loadtxt(X, "i1"), dtype=float), signs(np.loadtxt(y) > 0)


def crime(folder):
    """Without the five identifying columns; a missing value becomes its column's mean."""
    with opened(folder, "communities.data") as file:
        table = pd.read_csv(file, header=None, na_values="?").iloc[:, 5:]
    values = table.fillna(table.mean()).to_numpy(float)
    return values[:, :-1].copy(order="C"), values[:, -1].copy()


def nsl_kdd(folder):
    """Numbers scaled into [0, 1], then three one-hot columns; normal against attack."""
    with opened(folder, "KDDTrain+.txt") as file:
        table = pd.read_csv(file, header=None)
    numbers = table.iloc[:, :41].drop(columns=[1, 2, 3])
    features = pd.concat(
        [numbers / numbers.max().clip(1), pd.get_dummies(table[[1, 2, 3]])], axis=1
    )
    return sp.csr_matrix(features.to_numpy(float)), signs(table[41] == "normal")


def covtype(folder):
    """Standardised; cover type 2 against the rest."""
    with np.load(Path(folder, "covtype.npz")) as arrays:
        return standardize(arrays["X"]), signs(arrays["y"] == 2)


def gasoline(folder):
    with np.load(Path(folder, "gasoline.npz")) as arrays:
        return standardize(arrays["X"]), arrays["y"]


def fashion(folder):
    """Pixels in [0, 1]; shirts against the rest."""
    with opened(folder, "train-images-idx3-ubyte") as file:
        pixels = np.frombuffer(file.read()[16:], np.uint8)
    with opened(folder, "train-labels-idx1-ubyte") as file:
        labels = np.frombuffer(file.read()[8:], np.uint8)
    return pixels.reshape(len(labels), -1) / 255, signs(labels == 6)


def leukemia(folder):
    with opened(folder, "amlAll.mat") as file:
        arrays = scipy.io.loadmat(file)
    y = np.append(arrays["ytrain"], arrays["ytest"]).astype(float)
    return standardize(np.concatenate([arrays["Xtrain"], arrays["Xtest"]])), y - y.mean()
