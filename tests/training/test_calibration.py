import pytest
import torch

from ijp_torch import AgentFormer, Future, Prediction
from ijp_torch.evaluation.figures import _probability_sums, figures_of
from ijp_torch.training.calibration import by_scenario, calibrate


def draws(overconfidence):
    """Two modes, of which the second is right with a known probability."""
    torch.manual_seed(0)
    logits = torch.randn(20_000, 2)
    second = torch.rand(len(logits)) < logits.softmax(1)[:, 1]
    states = torch.arange(2.0).view(1, 2, 1, 1, 1).expand(len(logits), 2, 1, 1, 4)
    future = Future(states[:, 0] + second.view(-1, 1, 1, 1), torch.ones(len(logits), 1, 1, dtype=torch.bool))
    return Prediction(states, overconfidence * logits), future


def log_losses(overconfidence, scenarios):
    prediction, future = draws(overconfidence)
    return by_scenario(prediction.logits[:, None], future.states[:, :, 0, 0].long(), future.valid[..., 0], scenarios)


@pytest.mark.parametrize("overconfidence", [0.5, 1.0, 2.0])
def test_the_temperature_undoes_a_known_overconfidence(overconfidence):
    predictor = AgentFormer(width=8)
    calibrate(predictor, log_losses(overconfidence, ()))
    assert float(predictor.temperature) == pytest.approx(overconfidence, rel=0.1)


def test_many_windows_of_a_few_scenarios_hardly_move_the_temperature():
    predictor = AgentFormer(width=8)
    calibrate(predictor, log_losses(2.0, ["first", "second"] * 10_000))
    assert float(predictor.temperature) == pytest.approx(1.0, rel=0.1)


def test_the_calibration_error_tells_honest_probabilities_from_overconfident_ones():
    def error(prediction, future):
        sums = _probability_sums(prediction, future, future.valid[:, 0, 0])
        return figures_of({name: values.sum(0).tolist() for name, values in sums.items()})["prediction"][
            "calibration_error"
        ]

    assert error(*draws(1.0)) < 0.01 and error(*draws(3.0)) > 0.1
