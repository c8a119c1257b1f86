"""`ijp inspect`."""

from argparse import Namespace

from ijp_torch.cli.output import print_json, print_table
from ijp_torch.datasets.sources import open_scenario


def run(arguments: Namespace) -> None:
    """Print the lane count, and the first and last state of every track."""
    scenario = open_scenario(arguments.file)
    tracks = {
        name: {
            "kind": track.kind.name.lower(),
            "length": round(track.length, 9),
            "width": round(track.width, 9),
            "first": [float(track.times[0]), *track.states[0, :2].tolist()],
            "last": [float(track.times[-1]), *track.states[-1, :2].tolist()],
        }
        for name, track in scenario.tracks.items()
    }
    if arguments.json:
        print_json(
            {
                "lanes": len(scenario.lanes),
                "tracks": tracks,
                "ego": scenario.ego,
                "time_step": scenario.frame_step,
                "unused": scenario.notes,
            }
        )
        return
    print_table(
        f"{scenario.name}: {len(scenario.lanes)} lanes, {len(tracks)} tracks, own ego {scenario.ego or 'none'}",
        ("track", "kind", "length [m]", "width [m]", "from [s]", "to [s]"),
        (
            (name, track.kind.name.lower(), track.length, track.width, *track.times[[0, -1]].tolist())
            for name, track in scenario.tracks.items()
        ),
    )
