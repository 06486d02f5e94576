"""How much does the rounding in a table of patients matter to a prediction?

The diabetes table (Efron, Hastie, Johnstone and Tibshirani, 2004) ships with
scikit-learn. A value recorded to some step lies anywhere within half a step of it.
"""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

# The step to which most entries of each column are recorded. Sex is exact.
#        age sex bmi  bp s1 s2   s3 s4 s5    s6
STEPS = [1, 0, 0.1, 1, 1, 0.1, 1, 1, 1e-4, 1]
N_DRAWS = 2**16

X, y = load_diabetes(return_X_y=True, scaled=False)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
model = make_pipeline(StandardScaler(), SVR(C=100)).fit(X_train, y_train)

patients, half_width = X_test[:8], np.divide(STEPS, 2)
exact = UncertaintyPropagator(model).predict_moments(patients, half_width=half_width)
sampler = MonteCarloPropagator(
    model, n_samples=N_DRAWS, sampler="random", random_state=0
)
sampled = sampler.predict_moments(patients, half_width=half_width)
gaps = (sampled.var - exact.var) / sampled.var_error

print("Diabetes progression from an SVR, ± the uncertainty due to rounded inputs.\n")
print(f"patient  {'exact':>16}  {f'{N_DRAWS:,} draws':>16}  gap*")
for i, gap in enumerate(gaps):
    cells = (f"{each.mean[i]:8.3f} ± {each.std[i]:.3f}" for each in (exact, sampled))
    print(f"{i:7}", *cells, f"{gap:+.1f}", sep="  ")
error = np.sqrt(np.mean((model.predict(X_test) - y_test) ** 2))
print("\n* between the two variances, in standard errors of the sampling.")
print(f"The model's own error, {error:.0f} (RMS) on unseen patients, is not included.")
