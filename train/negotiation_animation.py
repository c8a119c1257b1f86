"""The README's animation, from the results of `train/negotiation.sh val`."""

import argparse
import json
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from pyarrow import parquet

from ijp_torch.plotting.animation import FRAME_STRIDE, draw_frames, save_gif
from ijp_torch.suites.episode import STEP
from ijp_torch.suites.interface import EpisodeId
from ijp_torch.suites.negotiation.suite import Negotiation

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_SHOWN_ROWS = (60, 200)
"""Of each picture's pixels: those that hold the road."""
_SIDES = {"ijp": "Joint planning", "non-ec-mpc": "The same MPC, with the others fixed"}
_SUITE = Negotiation()


def frames_of(folder: Path, planner: str, episode: EpisodeId) -> list[Image.Image]:
    """One planner's episode, from rollouts.parquet."""
    filters = [("planner", "=", planner), ("scenario", "=", _SUITE.name_of(episode))]
    table = parquet.read_table(folder / "rollouts.parquet", filters=filters)
    rows = {name: table[name].to_numpy() for name in table.column_names}
    times, frame = np.unique(rows["t"], return_inverse=True)
    names, track = np.unique(rows["track"], return_inverse=True)
    states, present = np.zeros((len(times), len(names), 4)), np.zeros((len(times), len(names)), bool)
    states[frame, track] = np.column_stack([rows[name] for name in ("x", "y", "speed", "heading")])
    present[frame, track], sizes = True, np.zeros((len(names), 2))
    sizes[track] = np.column_stack([rows["length"], rows["width"]])
    own = int(track[rows["is_ego"]][0])
    return draw_frames(_SUITE.place(episode).lanes.values(), times, states, present, sizes, own, turns=False)


def shown_episode(folder: Path) -> EpisodeId:
    """The first crawling lane drop among SUMO's drivers that only the joint planner completes."""
    rows = json.loads((folder / "metrics.json").read_text())["episodes"]
    success = {(row["planner"], row["scenario"]): row["success"] for row in rows}
    return next(
        episode
        for episode in _SUITE.episodes("sumo", 108, 0, "val")
        if episode.task == "lane_drop_crawl"
        and [success[planner, _SUITE.name_of(episode)] for planner in _SIDES] == [1, 0]
    )


def side_by_side(folder: Path) -> None:
    """A planner that has arrived waits."""
    episode = shown_episode(folder)
    sides = {title: frames_of(folder, planner, episode) for planner, title in _SIDES.items()}
    (top, bottom), pictures = _SHOWN_ROWS, []
    for number in range(min(map(len, sides.values())) + round(2 / (FRAME_STRIDE * STEP))):
        width = next(iter(sides.values()))[0].width
        picture = Image.new("RGB", (width, len(sides) * (bottom - top)), "white")
        for place, (title, frames) in enumerate(sides.items()):
            frame = frames[min(number, len(frames) - 1)]
            picture.paste(frame.crop((0, top, width, bottom)), (0, place * (bottom - top)))
            ImageDraw.Draw(picture).text((10, place * (bottom - top) + 4), title, "black", font_size=16)
        pictures.append(picture)
    save_gif(_IMAGES / "merge.gif", pictures, FRAME_STRIDE * STEP)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the evaluation's, such as runs/negotiation-val")
    side_by_side(parser.parse_args().folder)
