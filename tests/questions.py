"""Every question that a Prediction answers, each reduced to an array."""

import numpy as np
import pytest

QUESTIONS = {
    "moments": lambda prediction: prediction.moments().var,
    "interval": lambda prediction: np.array(tuple(prediction.interval())),
    "probability": lambda prediction: prediction.probability(upper=1.5).value,
    "covariance": lambda prediction: prediction.covariance(),
    "sample": lambda prediction: prediction.sample(100),
    "total": lambda prediction: prediction.aggregate().moments().var,
    "total's interval": lambda prediction: prediction.aggregate().interval().upper,
}
EVERY_QUESTION = pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
