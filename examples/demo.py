"""How far may a prediction be from the truth, and how much of that is due to rounding?

The diabetes table (Efron, Hastie, Johnstone and Tibshirani, 2004) ships with
scikit-learn. A value recorded to some step lies anywhere within half a step of it.
"""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import (
    Effect,
    MonteCarloPropagator,
    UncertaintyPropagator,
    ValidatedRegressor,
)

# The step to which most entries of each column are recorded. Sex is exact.
#        age sex bmi  bp s1 s2   s3 s4 s5    s6
STEPS = [1, 0, 0.1, 1, 1, 0.1, 1, 1, 1e-4, 1]
N_DRAWS = 2**16

X, y = load_diabetes(return_X_y=True, scaled=False)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
effects = [Effect("rounding", half_width=np.divide(STEPS, 2))]
validated = ValidatedRegressor(make_pipeline(StandardScaler(), SVR(C=100)))
validated.fit(X_train, y_train, effects=effects)
model = UncertaintyPropagator(validated, method="auto")

print("Diabetes progression from an SVR, with its whole uncertainty.\n")
first = model.propagate(X_test[:4], effects=effects, model_uncertainty=True)
print(first.moments(), first.interval(0.95), sep="\n\n")

print("\nThe budget of the first patient:\n")
one = model.propagate(X_test[:1], effects=effects, model_uncertainty=True)
print(one.budget(by="effect"))

everyone = model.propagate(X_test, effects=effects, model_uncertainty=True)
lower, upper = everyone.interval(0.95, assume="normal")
n_covered = np.sum((lower <= y_test) & (y_test <= upper))
print(f"\nOf {len(y_test)} unseen patients, {n_covered} lie in their 95 % interval.")

exact = first.moments()
sampler = MonteCarloPropagator(
    validated, n_samples=N_DRAWS, sampler="random", random_state=0
)
sampled = sampler.predict_moments(X_test[:4], effects=effects)
gap = np.max(np.abs(sampled.var - exact.var) / sampled.var_error)
print(
    f"{N_DRAWS:,} draws agree with the inputs' part within {gap:.1f} standard errors."
)
