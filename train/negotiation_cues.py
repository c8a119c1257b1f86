"""What a road user's visible past tells of what it hides:   python train/negotiation_cues.py

A logistic regression is fitted on `train` episodes of `negotiation`, and scored on `val` by the area under the ROC.
It sees 3 s of a road user, with the default sensing's noise, before the ego is near and before any intent is acted on.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import torch
from scipy.stats import mannwhitneyu

from ijp_torch.evaluation.closed_loop.sensing import LEVELS
from ijp_torch.suites.episode import STEP, Frame, as_arrays
from ijp_torch.suites.negotiation.episode import frames_without_ego
from ijp_torch.suites.negotiation.minds import USUAL
from ijp_torch.suites.negotiation.names import Draw
from ijp_torch.suites.negotiation.setup import Setup
from ijp_torch.suites.negotiation.suite import Negotiation
from ijp_torch.suites.negotiation.tasks import draw_setup

SEEN, NOISE = 3.0, LEVELS["realistic"]
QUEUES = ("lane_drop_crawl", "lane_drop_fast", "side_road", "dead_end")
INTENTS = ("turn_across", "cut_in", "kerb")
Example = tuple[str, list[float], bool]
"""What is asked, the features and the answer."""


def noisy(frames: list[Frame], names: list[str], random: np.random.Generator) -> np.ndarray:
    """States (frame, name, 4), with errors that last as the sensor's do."""
    states, kept = as_arrays(frames, names)[0], np.exp(-STEP / NOISE.correlation_time)
    errors = random.standard_normal(states.shape)
    for frame in range(1, len(errors)):
        errors[frame] = kept * errors[frame - 1] + np.sqrt(1 - kept**2) * errors[frame]
    return states + errors * (NOISE.position, NOISE.position, NOISE.speed, NOISE.heading)


def drivers(setup: Setup, random: np.random.Generator) -> Iterator[Example]:
    """Each driver of a queue, by its gap beside the queue's usual one, its place in the lane and its wavering."""
    (stream,) = setup.streams
    states = noisy(frames_without_ego(setup, SEEN), [car.name for car in stream.cars], random)
    stations, places = stream.path.project(states[..., :2])
    lengths = np.array([car.length for car in stream.cars])
    gaps = (-np.diff(stations) - (lengths[1:] + lengths[:-1]) / 2).mean(0)
    for i, car in enumerate(stream.cars[1:], 1):
        features = [gaps[i - 1] / gaps.mean(), places[:, i].mean(), states[:, i, 2].std()]
        traits = setup.minds[car.name].traits
        yield "refuses", features, traits.refuses
        for name in ("notice", "reaction", "braking"):
            yield f"{name} above its median", features, getattr(traits, name) > np.mean(getattr(USUAL, name))


def intents(task: str, setup: Setup, random: np.random.Generator) -> Iterator[Example]:
    """The one who may act, by its speeds, its place across the road and the gap to anyone ahead of it."""
    states = noisy(frames_without_ego(setup, SEEN), [loner.name for loner in setup.loners], random)
    first, last = states[:10].mean(0), states[-5:].mean(0)
    across = last[0, 1] + setup.lane_width * {"turn_across": -0.5, "cut_in": 1.5, "kerb": 1.0}[task]
    yield f"acts in {task}", [first[0, 2], last[0, 2], across, last[-1, 0] - last[0, 0]], setup.loners[0].acts


def examples(split: str, link: float) -> dict[str, tuple[torch.Tensor, torch.Tensor]]:
    """Features and answers, by what is asked."""
    found, random = defaultdict[str, list[Example]](list), np.random.default_rng(0)
    for task in (*QUEUES, *INTENTS):
        for seed in range(36 if task in QUEUES else 300):
            if not (draw := Draw(task, seed, split, link)).in_sumo:
                setup = draw_setup(draw)
                for example in drivers(setup, random) if task in QUEUES else intents(task, setup, random):
                    found[example[0]].append(example)
    return {
        name: (torch.tensor([row[1] for row in rows]), torch.tensor([float(row[2]) for row in rows]).double())
        for name, rows in found.items()
    }


def area_under_curve(fitted_on: tuple[torch.Tensor, torch.Tensor], scored_on: tuple[torch.Tensor, torch.Tensor]) -> str:
    """With half the width of the 95% interval that it would have by chance."""
    centre, scale = fitted_on[0].mean(0), fitted_on[0].std(0) + 1e-9
    model = torch.nn.Linear(len(centre), 1).double()
    optimiser = torch.optim.Adam(model.parameters(), lr=0.1)
    for _ in range(300):
        optimiser.zero_grad()
        logits = model((fitted_on[0] - centre) / scale)[:, 0]
        torch.nn.functional.binary_cross_entropy_with_logits(logits, fitted_on[1]).backward()
        optimiser.step()
    scores, answers = model((scored_on[0] - centre) / scale)[:, 0].detach().numpy(), scored_on[1].numpy() > 0
    pairs = answers.sum() * (~answers).sum()
    area = mannwhitneyu(scores[answers], scores[~answers]).statistic / pairs
    return f"{area:.2f} (chance is 0.50 ± {1.96 * np.sqrt((len(answers) + 1) / (12 * pairs)):.2f}), of {len(answers)}"


torch.manual_seed(0)
for link in (Negotiation.link, 0.0):
    train, val = examples("train", link), examples("val", link)
    for name in train:
        print(f"link {link}: {name:26} {area_under_curve(train[name], val[name])}")
