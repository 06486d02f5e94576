"""
The idea at a glance
====================

Two readings have the same uncertainty. The model, fitted to simulated data, turns them
into predictions with very different ones. On the slope the error is magnified. At the
peak it is small but not zero, as the slope alone would say, and the mean lies below the
curve.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.svm import SVR

from sklearn_uncprop import UncertaintyPropagator

x = np.linspace(0, 6, 200)
fitted = SVR(C=100, epsilon=0.01).fit(x[:, None], 2 + 8 * np.exp(-((x - 4) ** 2) / 2.5))

readings, std = np.array([2.4, 4.0]), 0.35
result = UncertaintyPropagator(fitted).predict_moments(readings[:, None], X_std=std)

_, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
ax.plot(x, fitted.predict(x[:, None]), color="0.2")
ax.text(5.45, 6.2, "fitted\nmodel", color="0.2")
for reading, mean, u, colour in zip(readings, result.mean, result.std, ["C0", "C1"]):
    near = reading + std * np.linspace(-3, 3, 100)
    ax.fill_between(
        near, 1.3 * stats.norm.pdf(near, reading, std), color=colour, alpha=0.5, lw=0
    )
    ax.plot([reading, reading, 0], [0, mean, mean], ":", color=colour)
    ax.fill_between([0, reading], mean - u, mean + u, color=colour, alpha=0.2, lw=0)
    ax.text(reading + 0.08, 1.6, f"{reading} ± {std}", color=colour)
    ax.text(0.08, mean + u + 0.2, f"{mean:.2f} ± {u:.2f}", color=colour, weight="bold")
ax.set(xlim=(0, 6), ylim=(0, 11), xlabel="measured input", ylabel="prediction")
ax.spines[["top", "right"]].set_visible(False)
plt.show()
