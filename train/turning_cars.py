"""How often a predictor's likeliest future leaves the road in a turn:   python train/turning_cars.py CHECKPOINT...

It counts the cars that turn by more than 0.5 rad in the windows of generated `test` junctions and roundabouts.
"""

import sys
from collections import Counter

import numpy as np
import torch

from ijp_torch import Kind, generate_scenario, load_checkpoint, make_scene, recorded_future
from ijp_torch.evaluation.score.boxes import corners
from ijp_torch.evaluation.score.surface import surface_of
from ijp_torch.world.geometry import wrap_angle

torch.set_grad_enabled(False)
predictors = {name: load_checkpoint(name).predictor for name in sys.argv[1:]}
turning, off_road, likeliest = 0, Counter[str](), {name: Counter[int]() for name in predictors}
for kind, seed in ((kind, seed) for kind in ("left-turn", "roundabout", "signals") for seed in range(5)):
    scenario = generate_scenario(kind, seed, split="test")
    for time in np.arange(1.0, 12.0):
        scene = make_scene(scenario, time=float(time))
        future, size = recorded_future(scenario, scene), scene.size[0, :, None].numpy()
        turns = (wrap_angle(future.states[0, :, -1, 3] - scene.state[0, :, 3]).abs() > 0.5) & future.valid[0].all(-1)
        turns = (turns & (scene.kind[0] == Kind.VEHICLE)).numpy()
        turning += turns.sum()
        for name, predictor in predictors.items():
            prediction = predictor(scene)
            mode = int(prediction.logits.argmax())
            likeliest[name][mode] += 1
            for states, own_size in zip(prediction.states[0, mode].numpy()[turns], size[turns], strict=True):
                points = corners(scene.frames[0].to_world(states), own_size).reshape(-1, 2)
                off_road[name] += not surface_of(scenario).is_drivable(points).all()
for name in predictors:
    share = max(likeliest[name].values()) / likeliest[name].total()
    print(f"{name}: a corner leaves the road for {off_road[name]} of {turning}; one mode is likeliest in {share:.0%}")
