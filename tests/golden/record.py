"""Records what a release makes of the pinned cases.

With that release unpacked in RELEASE: `PYTHONPATH=RELEASE python tests/golden/record.py NAME FORMULATION`.
After a deliberate change to the interactive model: `PYTHONPATH=. python tests/golden/record.py present interactive`.
`inputs.npz` holds each generated kind of scenario and four hand-made worlds, with the kinematic predictor's futures.
Those are bent a little, since constant velocity along a straight lane is full of ties.
"""

import sys

import numpy as np
from cases import FOLDER, GUIDED, INTERACTIVE, outcome, stored_inputs

from ijp_torch import PlannerConfig

if __name__ == "__main__":
    release, formulation = sys.argv[1:]
    chosen = {"formulation": formulation} if hasattr(PlannerConfig, "formulation") else {}
    results = {
        f"{name}/{key}": value
        for name, changes in (GUIDED if formulation == "guided" else INTERACTIVE).items()
        for key, value in outcome(name, changes | chosen, *stored_inputs()).items()
    }
    np.savez_compressed(FOLDER / f"{release}-{formulation}.npz", **results)
