"""Sum a model's own ``predict`` over the values of discrete inputs."""

import itertools

import numpy as np


def sum_over_atoms(model, *inputs):
    """Return the mean and variance, for one (values, probabilities) per feature."""
    points = np.array(list(itertools.product(*(values for values, _ in inputs))))
    weights = np.prod(list(itertools.product(*(each for _, each in inputs))), axis=1)
    outputs = model.predict(points.astype(float))
    changes = outputs - outputs[weights.argmax()]
    return weights @ outputs, weights @ (changes - weights @ changes) ** 2


def mean_and_std(values, weights):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)
