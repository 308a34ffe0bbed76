"""Fits scikit-learn's bundled data sets, and draws a total-variation classifier."""

import sys

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes, load_digits

import prsm


def main(picture="demo.png"):
    print("Lasso on the diabetes data, in raw units:")
    print(prsm.solve(prsm.lasso(*load_diabetes(return_X_y=True, scaled=False), 5.0)))

    print("\nTelling 3 from 8 in 8 x 8 images, with sparse and piecewise constant weights:")
    pixels, digit = load_digits(return_X_y=True)
    rows = (digit == 3) | (digit == 8)
    penalty = prsm.L1(0.002) + prsm.GeneralizedL1(0.004, prsm.grid((8, 8)))
    problem = prsm.Problem(pixels[rows] / 16, digit[rows], loss="logistic", penalty=penalty)
    result = prsm.solve(problem, verbose=True)

    figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3), layout="constrained")
    largest = abs(result.coef).max()
    figure.colorbar(left.imshow(result.coef.reshape(8, 8), "RdBu_r", vmin=-largest, vmax=largest))
    left.set(title="weights: red for 8, blue for 3", xticks=[], yticks=[])
    prsm.plot.convergence([result, prsm.solve(problem, "ss-prsm")], ax=right)
    right.set_title("each run ends with a proof")
    figure.savefig(picture, dpi=110)
    print(f"\nWithin {result.gap:.1e} of the optimum, certified. The picture is {picture}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
