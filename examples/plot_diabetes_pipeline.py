"""
A pipeline on the diabetes table
================================

The measurements in scikit-learn's diabetes table (Efron, Hastie, Johnstone and
Tibshirani, 2004) are rounded. Here that rounding goes through a tuned pipeline with a
text column, in the table's own units.
"""

# %%
# Fit as usual
# ------------
import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import BudgetDisplay, UncertaintyPropagator

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X["sex"] = X["sex"].map({1: "group 1", 2: "group 2"})
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

columns = make_column_transformer(
    (OneHotEncoder(), ["sex"]), remainder=StandardScaler()
)
grid = {"svr__C": [30, 100, 300], "svr__gamma": [0.01, 0.03, 0.1]}
search = GridSearchCV(make_pipeline(columns, SVR()), grid).fit(X_train, y_train)

# %%
# Propagate the rounding
# ----------------------
# A value recorded to some step lies anywhere within half a step of it. These are the
# steps of most entries. Features left out of the dict are exact.
steps = {"age": 1, "bmi": 0.1, "bp": 1, "s1": 1, "s2": 0.1, "s3": 1, "s4": 1}
steps |= {"s5": 1e-4, "s6": 1}
half_width = {name: step / 2 for name, step in steps.items()}

model = UncertaintyPropagator(search)
result = model.predict_moments(X_test, half_width=half_width)
print(result)

# %%
# The rounding matters far less than the model's own error, which is not included.
_, ax = plt.subplots(layout="constrained")
ax.plot(result.mean, result.std, "o")
error = np.sqrt(np.mean((result.mean - y_test) ** 2))
_ = ax.set(
    xlabel="predicted progression",
    ylabel="standard uncertainty due to rounding",
    title=f"Test patients; the model's own RMS error is {error:.0f}",
    ylim=0,
)

# %%
# Which measurement deserves another digit?
# -----------------------------------------
_ = BudgetDisplay.from_estimator(search, X_test[:1], half_width=half_width)
