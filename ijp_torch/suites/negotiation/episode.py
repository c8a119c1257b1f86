"""One episode, from its start to the goal, the first contact or the time limit."""

from contextlib import closing
from functools import cached_property

import numpy as np

from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import EGO, STEP, Frame, Secret
from ijp_torch.suites.interaction.episode import TaskEpisode
from ijp_torch.suites.negotiation.secrets import secret_of_roamer, secrets_of_drivers
from ijp_torch.suites.negotiation.setup import PAST, Setup
from ijp_torch.suites.negotiation.traffic import AdaptedTraffic, OwnTraffic, SumoAlone, Traffic


class Episode(TaskEpisode):
    """Call `follow`, or `let_sumo_drive`, until there is an `outcome`; then `close`."""

    past = PAST
    setup: Setup
    traffic: Traffic

    def __init__(self, setup: Setup, sumo_drives: bool = False) -> None:
        self.setup, self.outcome = setup, None
        if sumo_drives:
            self.traffic = SumoAlone(setup, with_ego=True)
        else:
            self.traffic = AdaptedTraffic(setup) if setup.sublane else OwnTraffic(setup)
        self.vehicle = self.traffic.vehicle
        self.frames = [self._frame()]
        try:
            while self.time < 0:
                if sumo_drives:
                    self.traffic.step()
                else:
                    self.traffic.follow(self._straight_on(), 1.0, Limits())
                self.vehicle = self.traffic.vehicle
                self.frames.append(self._frame())
        except BaseException:
            self.close()
            raise

    def let_sumo_drive(self) -> None:
        """Advance by one step, in an episode that was made for that."""
        self.traffic.step()
        self._record({EGO: self.frames[-1][EGO]} | self.traffic.states)

    def secrets(self, ahead: np.ndarray) -> dict[str, Secret]:
        """Everyone's traits and intents, with futures at some seconds from now."""
        roamers = self.traffic.roamers if isinstance(self.traffic, OwnTraffic) else ()
        return self._traits | {own.loner.name: secret_of_roamer(own, self.traffic.time, ahead) for own in roamers}

    @cached_property
    def _traits(self) -> dict[str, Secret]:
        return dict(secrets_of_drivers(self.setup))

    def _track(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        self.traffic.follow(trajectory, plan_step, limits)
        self.vehicle = self.traffic.vehicle
        self._record(self._frame())

    def _frame(self) -> Frame:
        x, y, speed, heading = self.vehicle.state.tolist()
        return {EGO: (x, y, speed, heading)} | self.traffic.states

    def _straight_on(self) -> np.ndarray:
        x, y, speed, heading = self.vehicle.state
        return np.array([[x + speed * np.cos(heading), y + speed * np.sin(heading), speed, heading]])


def frames_without_ego(setup: Setup, duration: float) -> list[Frame]:
    """The same traffic left to itself, from the start on."""
    with closing(SumoAlone(setup, with_ego=False) if setup.sublane else OwnTraffic(setup)) as traffic:
        frames = [traffic.states]
        while traffic.time < duration:
            traffic.step()
            frames.append(traffic.states)
    return frames[round(PAST / STEP) :]
