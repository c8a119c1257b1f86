import numpy as np
import pytest

from ijp_torch import Driver, KinematicPredictor, PlannerConfig, SceneConfig
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.driving.history import History
from ijp_torch.driving.observation import checked_observation
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.suites.episode import Body
from ijp_torch.world.tracks import Kind
from tests.support.scenes import WIDTH, road

IDM = IdmPlanner(PlannerConfig())
EGO = {"ego": (0.0, 0.0, 0.0, 0.0)}
BRAKES_AT = 6.0


def tracks_after(reports, step=0.1, kinds=None):
    history = History(SceneConfig(dt=step, history=8), "ego")
    for frame, agents in enumerate(reports):
        history.add(checked_observation(frame * step, EGO | agents, None, kinds, None))
    return history.tracks()


def cruising(frame):
    return 20 + 0.5 * frame, 0.0, 5.0, 0.0


def test_the_ego_stops_for_a_standing_car_that_is_seen_a_third_of_the_time():
    driver, ego = Driver(road(1), ["0"], planner=IDM), np.array([0.0, 0.0, 10.0, 0.0])
    for frame in range(60):
        car = {"car": (45, 0, 0, 0)} if frame % 9 < 3 else {}
        step = driver.step(0.15 * frame, {"ego": ego} | car)
        assert frame < 9 or "car" in step.scene.frames[0].agent_ids
        ego = step.trajectory[0]
    assert ego[2] < 0.5 and 30 < ego[0] < 45 - 4.5


def test_a_lost_track_goes_on_at_its_velocity_and_is_then_forgotten():
    seen = [{"car": cruising(frame)} for frame in range(20)]
    np.testing.assert_allclose(tracks_after(seen + [{}] * 10)["car"].states, [*map(cruising, range(22, 30))])
    assert "car" not in tracks_after(seen + [{}] * 16)


def test_neither_a_flicker_nor_one_who_drives_out_of_sight_is_kept():
    assert "ghost" not in tracks_after([{}, {"ghost": (9, 0, 0, 0)}, {}])
    for heading, is_kept in ((0.0, False), (np.pi, True)):
        far = [{"car": (70 + np.cos(heading) * frame, 0, 10, heading)} for frame in range(9)]
        assert ("car" in tracks_after([*far, {}])) == is_kept


@pytest.mark.parametrize("unseen", [0, 4])
def test_a_new_id_inherits_the_past_of_its_own_track_and_not_of_a_neighbour(unseen):
    def both(frame, left, right):
        return {right: cruising(frame), left: (cruising(frame)[0] + 1, WIDTH, 5, 0)}

    reports = [both(frame, "a", "b") for frame in range(10)] + [{}] * unseen + [both(10 + unseen, "d", "c")]
    tracks = tracks_after(reports)
    assert tracks.keys() == {"ego", "c", "d"}
    np.testing.assert_allclose(tracks["c"].states, [cruising(frame + unseen) for frame in range(3, 11)])
    assert (tracks["d"].states[:, 1] == WIDTH).all()


def test_somebody_else_who_appears_at_a_lost_tracks_place_inherits_nothing():
    reports = [{"car": (9, 0, 0, 0)}] * 10 + [{"person": (9.5, 0, 0, 0)}]
    assert len(tracks_after(reports, kinds={"person": "pedestrian", "car": "vehicle"})["person"].times) == 1


@pytest.mark.parametrize("seed", range(4))
def test_boxes_that_are_the_wrong_way_round_at_random_give_the_true_history(seed):
    """The car stands, and sets off."""
    random, times = np.random.default_rng(seed), (np.arange(16) / 10 - 0.4).clip(0)
    true = np.column_stack([20 + 1.5 * times**2, 0 * times, 3 * times, 0 * times])
    reports = [{"car": state * (1, 1, -1, 1) + (0, 0, 0, np.pi) if random.random() < 0.6 else state} for state in true]
    np.testing.assert_allclose(tracks_after(reports)["car"].states, true[-8:], atol=1e-9)


def test_a_car_that_backs_out_of_its_place_keeps_its_front():
    times = (np.arange(16) / 10 - 0.4).clip(0)
    true = np.column_stack([20 - times**2 / 2, 0 * times, -times, 0 * times])
    assert (tracks_after([{"car": state} for state in true])["car"].states == true[-8:]).all()


@pytest.mark.parametrize("step", [0.1, 0.3])
def test_exact_reports_stay_as_they_are_however_roughly_the_agents_drive(step):
    random = np.random.default_rng(0)
    speeds = 15 + step * random.uniform(-4, 4, (40, 5)).cumsum(0)
    true = np.stack([step * speeds.cumsum(0), 0 * speeds + 9 * np.arange(5), speeds, 0 * speeds], -1)
    tracks = tracks_after([dict(enumerate(states)) for states in true], step)
    assert all((tracks[str(car)].states == true[-8:, car]).all() for car in range(5))


class Street:
    """One car stands, one cruises, and one brakes at 3 m/s^2 from `BRAKES_AT` on."""

    bodies = dict.fromkeys(("ego", "stands", "cruises", "brakes"), Body(Kind.VEHICLE, 4.5, 1.8))
    frames = [None] * 100

    def observation(self, frame):
        time = frame / 10
        braked = max(time - BRAKES_AT, 0.0)
        agents = {"ego": (8 * time, 0, 8, 0), "stands": (60, 2 * WIDTH, 0, 0), "cruises": (20 + 8 * time, 0, 8, 0)}
        return {"time": time, "agents": agents | {"brakes": (8 * time - 1.5 * braked**2, WIDTH, 8 - 3 * braked, 0)}}


@pytest.mark.parametrize("frames_apart", [1, 3])
def test_noise_is_taken_out_of_the_history_and_braking_is_not(frames_apart):
    steady, braking, standing = [], [], []
    for seed in range(12):
        sensor = Sensor(read_sensing("realistic,loss_rate=0,id_change_rate=0,latency=0"), seed, "ego")
        history = History(SceneConfig(), "ego")
        for frame in range(0, 64, frames_apart):
            seen = sensor.observation(Street(), frame)
            history.add(checked_observation(seen["time"], seen["agents"], None, None, None))
            if frame >= 21 and frame % 3 == 0:
                tracks = history.tracks()
                standing.append(tracks["stands"].states[-1, 2])
                steady.append((tracks["cruises"].states[-1] - tracks["cruises"].states[-3])[2:] / 0.3)
        braking.append((tracks["brakes"].states[-1, 2] - tracks["brakes"].states[-3, 2]) / 0.3)
    assert (np.std(steady, 0) < (0.28, 0.02)).all(), "unfiltered, they are 0.47 m/s^2 and 0.032 rad/s"
    assert np.mean(braking) < -2 and max(braking) < -1, "0.3 s after it began"
    assert np.mean(np.equal(standing, 0)) > 0.97


def test_a_standing_car_is_predicted_to_stand_in_spite_of_noise():
    driver, sensor = Driver(road(3), ["0"], planner=IDM), Sensor(read_sensing("realistic"), 0, "ego")
    for frame in range(30):
        driver.observe(**sensor.observation(Street(), frame))
    for frame in range(30, 60, 3):
        scene = driver.step(**sensor.observation(Street(), frame)).scene
        car = next(row for row, name in enumerate(scene.frames[0].agent_ids) if name.startswith("stands"))
        assert (KinematicPredictor()(scene).states[0, :, car, -1] - scene.state[0, car]).abs().max() < 0.1
