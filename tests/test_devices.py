"""Device-agnostic code, checked without a GPU, and on one where there is one."""

import pytest
import torch

from ijp_torch import AgentFormer, KinematicPredictor, LossWeights, SolverConfig, collate, recorded_future, solve_qp
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.pair import untrained_pair
from ijp_torch.prediction.loss import prediction_loss
from ijp_torch.training.losses import planning_losses
from tests.support.qps import gradients, random_qp
from tests.support.scenes import busy_merge, planner, scene_of

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


@pytest.fixture(scope="module")
def batch():
    world = busy_merge()
    scene = scene_of(world, torch.float32)
    return collate([scene]), recorded_future(world, scene)


def training_step(predictor, module, scene, future):
    prediction, losses = predictor.predict_with_losses(scene, future)
    plan = module(scene, prediction, future.states[:, 0])
    losses |= planning_losses(scene, future, plan, LossWeights(), 0.5)
    sum(losses.values(), prediction_loss(prediction, future)).backward()
    return plan


class OnlyOneDevice(torch.overrides.TorchFunctionMode):
    """With `meta` as the default device and the data on the CPU, a tensor made without naming a device is on
    `meta`. That is the mistake which on a GPU makes a CPU tensor."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        assert not (isinstance(result, torch.Tensor) and result.is_meta), (
            f"{function} made a tensor on the default device"
        )
        return result


def test_the_check_catches_a_tensor_made_on_the_default_device():
    with torch.device("meta"), OnlyOneDevice(), pytest.raises(AssertionError, match="default device"):
        torch.arange(3)


@pytest.mark.parametrize("changes", [{"solver": {"backend": "torch", "smoothing": 0.01}}, {"differentiate": "last"}])
def test_predictor_planner_and_losses_make_no_tensor_on_the_default_device(batch, changes):
    predictor, module = AgentFormer(ego_conditioning=True), planner(safety={"homotopy": True}, rounds=2, **changes)
    with torch.device("meta"), OnlyOneDevice():
        plan = training_step(predictor, module, *batch)
    assert plan.ok.all() and module.weights.log_factors.grad.any()


@pytest.mark.parametrize("name", ["tpp", "idm"])
def test_baselines_make_no_tensor_on_the_default_device(batch, name):
    baseline = Entry.parse(name, untrained_pair()).build()
    with torch.device("meta"), OnlyOneDevice():
        assert baseline(batch[0], KinematicPredictor()(batch[0]), None).ok.all()


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_autocast_leaves_the_planner_exact_and_trains_the_predictor(batch, backend):
    module, prediction = planner(solver={"backend": backend}), KinematicPredictor()(batch[0])
    predictor = AgentFormer()
    with torch.autocast("cpu", torch.bfloat16):
        inside = module(batch[0], prediction)
        learned = predictor(batch[0])
        loss = module(batch[0], learned).ego[..., :2].sum()
    loss.backward()
    assert torch.equal(inside.ego, module(batch[0], prediction).ego) and learned.states.dtype == torch.float32
    assert predictor.decoder.to_inputs.weight.grad.isfinite().all()


@needs_cuda
@pytest.mark.parametrize("backend", ["auto", "qpth"])
def test_cuda_solves_and_differentiates_like_the_cpu(backend):
    qp, config = random_qp(0, batch=8), SolverConfig(backend)
    torch.testing.assert_close(
        solve_qp(qp.to("cuda"), config).variables.cpu(), solve_qp(qp).variables, atol=1e-5, rtol=0
    )
    found = {name: value.cpu() for name, value in gradients(qp.to("cuda"), config).items()}
    torch.testing.assert_close(found, gradients(qp, SolverConfig()), atol=1e-4, rtol=1e-3)


@needs_cuda
def test_cuda_plans_like_the_cpu_and_trains_under_autocast(batch):
    scene, future = (part.to("cuda") for part in batch)
    expected, module = planner()(batch[0], KinematicPredictor()(batch[0])), planner().cuda()
    torch.testing.assert_close(module(scene, KinematicPredictor()(scene)).ego.cpu(), expected.ego, atol=1e-2, rtol=0)
    with torch.autocast("cuda", torch.bfloat16):
        assert training_step(AgentFormer().cuda(), module, scene, future).ok.all()
