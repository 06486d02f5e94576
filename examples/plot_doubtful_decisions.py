"""
Which decisions are in doubt?
=============================

The breast-cancer table (Street, Wolberg and Mangasarian, 1993) ships with scikit-learn.
Each row has the means of ten measurements over a sample's cell nuclei, and the standard
errors of those means. A forest classifies the means. How much do the errors matter?
The file has no correlations, so they are taken as independent.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

table = load_breast_cancer()
means, errors, labels = (
    table.data[:, :10],
    table.data[:, 10:20],
    table.target_names[table.target],
)
X_train, X, _, X_std, y_train, y = train_test_split(
    means, errors, labels, test_size=80, random_state=0
)
forest = RandomForestClassifier(30, min_samples_leaf=5, random_state=0)
forest.fit(X_train, y_train)

# %%
# The class probabilities, exactly
# --------------------------------
model = UncertaintyPropagator(forest, response_method="predict_proba", rtol=1e-3)
result = model.predict_moments(X, X_std=X_std)
print(result)

check = MonteCarloPropagator(
    forest, response_method="predict_proba", n_samples=2048, random_state=0
)
gaps = check.predict_moments(X, X_std=X_std).mean - result.mean
print(f"Sampling differs from these means by at most {np.abs(gaps).max():.3f}.")

# %%
# The probability of each decision
# --------------------------------
# The mean of ``"predict_one_hot"`` is the probability that a new measurement of the
# same sample gives that class. Call a decision doubtful if it changes one time in ten.
check.set_params(response_method="predict_one_hot")
decisions = check.predict_moments(X, X_std=X_std).to_frame()["mean"]
is_doubtful = decisions["malignant"].between(0.1, 0.9).to_numpy()
is_wrong = forest.predict(X) != y
print(
    f"{is_doubtful.sum()} of {len(y)} decisions are in doubt. They hold "
    f"{np.sum(is_wrong & is_doubtful)} of the {is_wrong.sum()} wrong ones."
)

malignant = result.to_frame().xs("malignant", axis=1, level="output")
rank = malignant["mean"].rank(method="first")
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for rows, colour, label in (
    (~is_doubtful, "0.6", "firm"),
    (is_doubtful, "C1", "in doubt"),
):
    own = malignant[rows]
    ax.errorbar(rank[rows], own["mean"], own["std"], fmt=".", color=colour, label=label)
ax.plot(rank[is_wrong], malignant["mean"][is_wrong], "kx", label="wrong decision")
ax.axhline(0.5, color="black", linewidth=0.6)
ax.set(xlabel="held-out samples, in order", ylabel="probability of malignant ± u")
ax.legend(frameon=False)
plt.show()
