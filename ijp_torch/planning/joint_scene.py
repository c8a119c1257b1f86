"""Steps 1 and 2 of a plan: the reference, and what each agent is to the ego. All classes of a scene share them."""

from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.agents.beliefs import look_back, update_beliefs
from ijp_torch.planning.agents.futures import follow_predictions
from ijp_torch.planning.agents.hazards import find_hazards
from ijp_torch.planning.agents.in_line import find_followers
from ijp_torch.planning.agents.lane_following import cut_lanes
from ijp_torch.planning.agents.parked import find_parked
from ijp_torch.planning.agents.paths import trace_paths
from ijp_torch.planning.agents.roles import assign_roles
from ijp_torch.planning.agents.weights import weigh_agents
from ijp_torch.planning.homotopy.asking import plot_asking_courses
from ijp_torch.planning.homotopy.courses import plot_courses
from ijp_torch.planning.reference.forecast import weigh_forecast
from ijp_torch.planning.reference.lanes import price_lanes, survey_lanes
from ijp_torch.planning.reference.pace import drive_reference, move_reference_into_lanes
from ijp_torch.planning.reference.path import lay_out_road
from ijp_torch.planning.reference.places import place_agents
from ijp_torch.planning.reference.speeds import cap_speeds
from ijp_torch.planning.reference.stops import find_stop
from ijp_torch.planning.sizes import sizes

survey = Operator(
    "survey",
    [
        lay_out_road,
        cut_lanes,
        follow_predictions,
        trace_paths,
        place_agents,
        find_followers,
        assign_roles,
        find_parked,
        look_back,
        update_beliefs,
        find_hazards,
        find_stop,
        survey_lanes,
        price_lanes,
        weigh_agents,
        cap_speeds,
        drive_reference,
        move_reference_into_lanes,
        weigh_forecast,
        plot_courses,
        plot_asking_courses,
    ],
    sizes,
)
"""Works out all that does not depend on the ego's decisions."""
