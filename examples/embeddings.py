"""Label 1,797 images of handwritten digits from one image of each, and find labels that are wrong.

Each image is a row of 64 numbers, as an embedding would be. They ship with scikit-learn, so this runs offline:
pip install 'fastpdessl[sklearn]'. The digits are from Alpaydin and Kaynak, in the UCI repository (CC BY 4.0).
"""

import numpy as np
from sklearn.datasets import load_digits

import fastpdessl as fp

points, truth = load_digits(return_X_y=True)

accuracies = []
for rng in map(np.random.default_rng, range(5)):
    labelled = [rng.choice(np.flatnonzero(truth == digit)) for digit in range(10)]
    fit = fp.classify(points, labelled, truth[labelled], metric="cosine")
    accuracies.append(np.mean(fit.labels == truth))
print(fit)
print(f"accuracy over 5 draws of the labels: {np.mean(accuracies):.3f} ± {np.std(accuracies):.3f}")

given, spoiled = truth[:200].copy(), np.sort(rng.choice(200, 20, replace=False))
given[spoiled] = (given[spoiled] + rng.integers(1, 10, 20)) % 10
checked = fp.classify(points, np.arange(200), given, metric="cosine", noise="auto")
print("of 200 labels, these were spoiled:", spoiled.tolist())
print("and the fit overrules these:      ", sorted(checked.report["overruled"]))
