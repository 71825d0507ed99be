"""scikit-learn's GP classifier on the spambase split of bench/reproduce/preconditioners.js."""

import os
import time

import numpy as np
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.metrics import log_loss

path = os.path.join(os.environ["MATHERON_DATA"], "spambase", "data.csv")
table = np.loadtxt(path, delimiter=",", skiprows=1)
X, y = np.log(table[:, :-1] + 0.1), table[:, -1]
test = np.arange(len(y)) % 5 == 0
X = (X - X[~test].mean(0)) / X[~test].std(0)

# One shared lengthscale: the gradient for one a column would hold 58 matrices of n² entries.
kernel = ConstantKernel(10.0) * Matern(np.sqrt(X.shape[1]), nu=2.5)
start = time.perf_counter()
# Its two hyperparameters are learned from half the rows, and the model then sees them all.
half = GaussianProcessClassifier(kernel).fit(X[~test][::2], y[~test][::2])
model = GaussianProcessClassifier(half.kernel_, optimizer=None).fit(X[~test], y[~test])
print(f"{model.kernel_} in {time.perf_counter() - start:.0f} s")
probabilities = model.predict_proba(X[test])
error = np.mean(probabilities.argmax(1) != y[test])
print(f"error {error:.6f}, log loss {log_loss(y[test], probabilities):.6f}")
