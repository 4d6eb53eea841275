"""Whether the harness can fail: faults are planted in the solver, and the gates must object."""

import json
import subprocess
import sys

import pandas as pd

from levyhjb.studies.exhibit import Exhibit
from levyhjb.studies.faults.gates import GATES


def faults(quick: bool) -> Exhibit:
    command = [sys.executable, "-m", f"{__name__}.planting"]
    child = subprocess.run(command, capture_output=True, text=True, check=False)
    if child.returncode:
        raise RuntimeError(child.stderr.strip().rpartition("\n")[2])
    table = pd.DataFrame(json.loads(child.stdout)).T
    objections = (table != "").sum(axis=1)
    planted, alarms = objections.drop("none"), objections["none"]
    gates = "; ".join(
        f"{name} is {gate.case}" + "".join(f", {k} = {v}" for k, v in gate.changes.items())
        for name, gate in GATES.items()
    )
    return Exhibit(
        title="The gates catch every planted fault",
        statement="Each realistic mistake in the solver makes some gate object, and the sound "
        "solver passes them all.",
        measured=f"The gates caught {(planted > 0).sum()} of {len(planted)} faults; "
        f"{(planted == 1).sum()} were caught by one gate alone. With no fault, {alarms} objected.",
        status="holds" if planted.all() and not alarms else "fails",
        method="Each fault is an edit to the solver's source, compiled in a separate process. A "
        "gate is a study of four levels against a closed form. A cell gives its verdict, or "
        "“error” if the order is right and the error too large, or “refused” if the solver itself "
        f"raised. An empty cell passed. {gates}.",
        table=table.rename_axis("fault").reset_index(),
    )


EXHIBITS = {"faults": faults}
