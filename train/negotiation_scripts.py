"""The best guess of each script that is not told the traits:   python train/negotiation_scripts.py [SEEDS]

It drives the first seeds of each `val` task of `negotiation` with every guess, and prints `time_or_failure`.
"""

import sys
from collections import defaultdict
from contextlib import closing
from statistics import mean

from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.minds import Traits
from ijp_torch.suites.negotiation.names import TASKS, Draw
from ijp_torch.suites.negotiation.scripts.beliefs import Guess
from ijp_torch.suites.negotiation.scripts.drive import drive_by_script, script_for
from ijp_torch.suites.negotiation.scripts.gap_taker import GapTaker
from ijp_torch.suites.negotiation.scripts.merger import Merger
from ijp_torch.suites.negotiation.scripts.passer import Passer
from ijp_torch.suites.negotiation.suite import Negotiation
from ijp_torch.suites.negotiation.tasks import draw_setup

WILLING, AVERAGE = Traits(0.9, 0.6, 5.5, False), Traits(0.3, 0.9, 4.5, False)
SLOW, LATE, WORST = Traits(0.3, 1.3, 3.0, False), Traits(-0.2, 0.9, 4.5, False), Traits(-0.6, 1.5, 2.0, False)
GUESSES = {
    Merger: [
        *(Guess(AVERAGE, patience, True) for patience in (1.2, 2.0, 3.0)),
        *(Guess(traits, 2.0, True) for traits in (WILLING, SLOW, LATE)),
    ],
    GapTaker: [Guess(traits, 2.0, True) for traits in (WILLING, AVERAGE, SLOW, LATE, WORST)],
    Passer: [Guess(AVERAGE, 2.0, expects_intent) for expects_intent in (True, False)],
}

times = defaultdict[tuple[str, Guess], list[float]](list)
for task in TASKS:
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 18):
        setup = draw_setup(Draw(task, seed, "val", Negotiation.link))
        script = script_for(setup)
        for guess in GUESSES[script]:
            with closing(Episode(setup)) as episode:
                drive_by_script(episode, told=False, guess=guess)
                times[script.__name__, guess].append(
                    episode.time if episode.outcome == "goal" else Negotiation.failure_time
                )
for (name, guess), own in times.items():
    print(f"{name:9} {mean(own):5.1f} s over {len(own)} episodes with {guess}")
