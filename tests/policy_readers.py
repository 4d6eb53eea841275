"""What the tests of policies read from a solution and from its file."""

import json

import numpy as np

from levyhjb import (
    Solution,
)


def reloaded(solution, folder, **options):
    solution.save(folder / "v.npz", **options)
    return Solution.load(folder / "v.npz")


def version(folder):
    return json.loads(str(np.load(folder / "v.npz")["header"]))["format_version"]


def kinds(policy):
    return " ".join(region.kind for region in policy)
