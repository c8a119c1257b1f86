"""What the names of costs and constraints mean, for a reader who has only the report."""

MEANINGS = {
    "tracking.progress": "falling behind the reference, or running ahead of it",
    "tracking.lane": "being off the centre of the lane that it aims for",
    "tracking.speed": "missing the reference's speed",
    "tracking.heading": "pointing off the path",
    "tracking.forecast": "leaving the predictor's forecast of the ego",
    "effort.acceleration": "speeding up and braking",
    "effort.steering": "steering",
    "effort.jerk": "changing the inputs",
    "others.delay": "the delay of those who give way",
    "others.braking": "the braking of those who give way",
    "others.asking": "the price of asking someone to give way",
    "fallback.driving": "the cost of the way out that is kept in case others do not behave as planned",
    "choice.terminal": "where it ends: in a slow or ending lane, in mid-change, or before a give-way line",
    "choice.consistency": "differing from the last plan",
    "collision": "the clearance from a road user",
    "fallback.collision": "that clearance, on the way out",
    "road": "the edge of the road",
    "limits": "the bounds on speed, steering and lateral acceleration",
    "limits.acceleration": "the greatest acceleration",
    "limits.braking": "the hardest braking",
    "limits.yaw_rate": "the greatest yaw rate",
    "headway": "the gap to the one ahead",
    "homotopy": "staying on the class's side of a road user",
    "rules.stop_line": "a line at which to stop",
    "rules.speed_limit": "the speed limit",
    "yielding.following": "the gap that someone behind the ego wants",
    "steering.rate": "how fast it can turn the wheel",
    "steering.room": "the room to straighten out beside someone whom it turns towards",
    "yielding.notice": "keeping its nose in, and its place, ahead of someone whom it asks",
    "yielding.line_up": "lining up with the gap that it will ask for",
    "yielding.no_reversing": "that someone who gives way can do no more than stop",
    "yielding.queue": "the gap in a queue behind someone who gives way",
    "comfort.lane_end": "keeping room to steer out of a lane that ends or is blocked",
    "comfort.lane_change": "finishing the lane change that it sets out on",
    "comfort.desired_speed": "the speed that it wants here",
    "comfort.acceleration": "the briskest acceleration and braking that it likes",
}


def glossed(name: str) -> str:
    """With its meaning, if it is one of ours."""
    return f"{name} ({MEANINGS[name]})" if name in MEANINGS else name
