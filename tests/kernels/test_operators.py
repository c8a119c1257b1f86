"""The planner's operators: as torch sees them, on several threads, and compiled for CUDA."""

import importlib
import warnings

import pytest
import torch
import warp as wp

from ijp_torch import KinematicPredictor
from ijp_torch.kernels.modules import cache_folder
from ijp_torch.kernels.operators import OPERATORS, Operator
from ijp_torch.planning import devices, steps
from tests.golden.cases import outcome, stored_inputs
from tests.support.scenes import busy_merge, planner, scene_of

for module in ("planning.mpc.residuals", "planning.mpc.accounts", "evaluation.yielding"):
    importlib.import_module(f"ijp_torch.{module}")


@pytest.mark.parametrize("name", sorted(OPERATORS))
def test_every_kernel_and_its_adjoint_compile_for_cuda(name, tmp_path):
    cache_folder()
    operator = OPERATORS[name]
    has_adjoint = any(kernel.routine.differentiated for kernel in operator.signature.kernels)
    for backward in {False, has_adjoint}:
        module, folder = operator.module(backward), tmp_path / str(backward)
        wp.compile_aot_module(module.warp, arch=80, module_dir=folder, use_ptx=True)
        (ptx,) = (path.read_text() for path in folder.glob("*.ptx"))
        assert ptx.count("_cuda_kernel_backward(" if backward else "_cuda_kernel_forward(") == len(module.kernels)


def test_the_operators_of_a_plan_keep_to_their_schemas(monkeypatch):
    calls, call = {}, Operator.__call__
    monkeypatch.setattr(Operator, "__call__", lambda self, data: call(self, calls.setdefault(self, data) and data))
    scene = scene_of(busy_merge())
    planner()(scene, KinematicPredictor()(scene))
    assert len(calls) >= 8
    for operator, data in calls.items():
        inputs, numbers = operator.arguments(data)
        checks = ("test_schema", "test_faketensor")
        torch.library.opcheck(operator.forward, ([own.detach() for own in inputs], list(numbers)), test_utils=checks)


def test_plans_and_gradients_are_the_same_to_the_bit_on_any_number_of_threads():
    before, found = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            found.append(outcome("plan", {}, *stored_inputs()))
    finally:
        torch.set_num_threads(before)
    assert all((found[0][key] == found[1][key]).all() for key in found[0])


def test_torch_func_gives_autograds_gradient():
    scene, module = scene_of(busy_merge()), planner()
    prediction = KinematicPredictor()(scene)

    def end(states):
        return module(scene, prediction.replace(states=states)).ego[0, -1, :2]

    expected = torch.autograd.functional.jacobian(end, prediction.states)
    assert expected.any()
    torch.testing.assert_close(torch.func.jacrev(end)(prediction.states), expected)


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(devices, "_checked", {})


def test_a_device_that_is_not_nvidias_is_left_for_the_cpu_with_one_warning(unchecked):
    with pytest.warns(UserWarning, match="plans on the CPU.*NVIDIA") as caught:
        assert [steps.working_device(torch.device("mps")).type for _ in range(2)] == ["cpu", "cpu"]
    assert len(caught) == 1


@pytest.mark.parametrize("fault", [None, "plan", "gradient", "RuntimeError"])
def test_a_gpu_is_used_only_if_a_trial_there_agrees_with_the_cpu(unchecked, monkeypatch, fault):
    probe = devices._probe

    def on_a_gpu(device, plan):
        found = probe(torch.device("cpu"), plan)
        assert all(value.any() for value in found.values())
        if device.type == "cuda" and fault == "RuntimeError":
            raise RuntimeError("no kernel image")
        return {key: value * (1.001 if device.type == "cuda" and key == fault else 1) for key, value in found.items()}

    monkeypatch.setattr(devices, "_probe", on_a_gpu)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert steps.working_device(torch.device("cuda", 0)).type == ("cpu" if fault else "cuda")
    assert [fault in str(warning.message) for warning in caught] == ([True] if fault else [])
