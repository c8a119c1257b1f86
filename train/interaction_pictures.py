"""The README's animation and the plot of eta_o, from the results of train/interaction.sh."""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from pyarrow import parquet

from ijp_torch.plotting.animation import FRAME_STRIDE, draw_frames, save_gif
from ijp_torch.plotting.output import save_figure
from ijp_torch.suites.interaction.names import EpisodeId
from ijp_torch.suites.interaction.tasks import draw_setup
from ijp_torch.suites.interaction.traffic import STEP

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_SHOWN_ROWS = (60, 200)
"""Of each picture's pixels: those that hold the road."""
_SIDES = {"ijp": "Joint planning", "non-ec-mpc@train/ablations/selfish.yaml": "The same MPC, with the others fixed"}
_ETA_O = {"ijp@train/ablations/selfish.yaml": 0.15, "ijp": 1.5, "ijp@train/ablations/altruistic.yaml": 15}


def frames_of(folder: Path, planner: str, episode: EpisodeId) -> list[Image.Image]:
    """One planner's episode, from rollouts.parquet."""
    filters = [("planner", "=", planner), ("scenario", "=", episode.name)]
    table = parquet.read_table(folder / "rollouts.parquet", filters=filters)
    rows = {name: table[name].to_numpy() for name in table.column_names}
    times, frame = np.unique(rows["t"], return_inverse=True)
    names, track = np.unique(rows["track"], return_inverse=True)
    states, present = np.zeros((len(times), len(names), 4)), np.zeros((len(times), len(names)), bool)
    states[frame, track] = np.column_stack([rows[name] for name in ("x", "y", "speed", "heading")])
    present[frame, track], sizes = True, np.zeros((len(names), 2))
    sizes[track] = np.column_stack([rows["length"], rows["width"]])
    own = int(track[rows["is_ego"]][0])
    return draw_frames(draw_setup(episode).road.lanes.values(), times, states, present, sizes, own, turns=False)


def side_by_side(folder: Path) -> None:
    """The first crawling lane drop with dense traffic and firm drivers. A planner that has arrived waits."""
    episodes = (EpisodeId("lane_drop_crawl", seed, "test") for seed in range(9))
    episode = next(one for one in episodes if (one.density, one.drivers) == ("dense", "firm"))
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


def trade_off(folder: Path) -> None:
    """Over the episodes that every setting completes, so that none gains by failing the hard ones."""
    episodes = json.loads((folder / "metrics.json").read_text())["episodes"]
    runs = {eta_o: [row for row in episodes if row["planner"] == name] for name, eta_o in _ETA_O.items()}
    completed = np.all([[row["success"] for row in rows] for rows in runs.values()], 0)
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes, points = figure.subplots(), []
    for eta_o, rows in runs.items():
        points.append(np.array([(row["time_to_goal"], row["imposed_braking"]) for row in rows])[completed].mean(0))
        label = f"eta_o {eta_o:g}\nsuccess {np.mean([row['success'] for row in rows]):.2f}"
        axes.annotate(label, tuple(points[-1]), xytext=(6, 4), textcoords="offset points", fontsize=9)
        print(f"eta_o {eta_o:g}: {points[-1][0]:.2f} s, {points[-1][1]:.2f} m/s², on {completed.sum()} episodes")
    axes.plot(*np.array(points).T, "o-")
    axes.set(xlabel="Time to goal [s]", ylabel="Imposed braking [m/s²]")
    axes.margins(0.25)
    axes.grid(alpha=0.3)
    save_figure(figure, _IMAGES / "eta_o.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="the folder that holds interaction-test and interaction-ablations")
    runs = parser.parse_args().runs
    side_by_side(runs / "interaction-test")
    trade_off(runs / "interaction-ablations")
