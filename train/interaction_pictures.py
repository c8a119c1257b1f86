"""The plot of eta_o, from the results of train/interaction.sh."""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ijp_torch.plotting.output import save_figure

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
_ETA_O = {"ijp@train/ablations/selfish.yaml": 0.15, "ijp": 1.5, "ijp@train/ablations/altruistic.yaml": 15}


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
    parser.add_argument("runs", type=Path, help="the folder that holds interaction-ablations")
    runs = parser.parse_args().runs
    trade_off(runs / "interaction-ablations")
