"""Keep the results of slow references between runs, in ``stored/``.

A result is filed under a digest of every bit of its arguments and of the source of its
module. Whatever changes either, such as a scikit-learn that fits other weights, finds
nothing and computes afresh. So a stored function must take plain numbers and names, and
use no other module of this project.
"""

import hashlib
import inspect
import json
from functools import update_wrapper
from pathlib import Path

import numpy as np

DIRECTORY = Path(__file__).with_name("stored")


class Stored:
    """Decorate a function that returns a tuple of floats."""

    instances = []  # noqa: RUF012
    #: Compute every result, and compare it with the stored one.
    recomputes = False

    def __init__(self, function):
        update_wrapper(self, function)
        self.function = function
        self.path = DIRECTORY / f"{function.__name__}.json"
        self.source = _digest(inspect.getsource(inspect.getmodule(function)))
        self.on_file = self._load()
        self.used = {}
        self.instances.append(self)

    def __call__(self, *arguments, **keywords):
        values = [*enumerate(arguments), *sorted(keywords.items())]
        key = _digest(json.dumps([(name, _plain(value)) for name, value in values]))
        stored = self.on_file.get(key)
        if stored is None or self.recomputes:
            result = self.function(*arguments, **keywords)
        else:
            result = tuple(stored)
        if stored is not None:
            # The floor is for what is zero but for the reference's own rounding.
            np.testing.assert_allclose(
                stored, result, 1e-12, 1e-100, err_msg=f"{self.path.name} is wrong"
            )
        self.used[key] = result
        return result

    def _load(self):
        if not self.path.exists():
            return {}
        content = json.loads(self.path.read_text(encoding="utf-8"))
        return content["results"] if content["source"] == self.source else {}

    def save(self):
        """Replace the file by the results that this process has used."""
        lines = [f'"{key}": {json.dumps(self.used[key])}' for key in sorted(self.used)]
        results = ",\n".join(lines)
        self.path.parent.mkdir(exist_ok=True)
        self.path.write_text(
            f'{{"source": "{self.source}", "results": {{\n{results}\n}}}}\n',
            encoding="utf-8",
        )


def _plain(value):
    """Return nested lists. JSON writes their floats exactly, and refuses objects."""
    return np.asarray(value).tolist()


def _digest(text):
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
