import pytest

from ijp_torch import InputError, PlannerConfig
from ijp_torch.runtime.configs import override, read_yaml


def test_a_nested_key_changes_alone_and_exponents_are_numbers(tmp_path):
    (tmp_path / "own.yaml").write_text("weights: {eta_o: 1e-3}\r\nsampler: {nudges: [1]}\r\n", encoding="utf-16")
    config = override(PlannerConfig(rounds=7), read_yaml(tmp_path / "own.yaml"))
    assert (config.rounds, config.weights.eta_o, config.weights.eta_e, config.sampler.nudges) == (7, 0.001, 1.0, (1,))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"round": 2}, "no key 'round'"),
        ({"rounds": 2.5}, "rounds is 2.5"),
        ({"safety": {"headway": "no"}}, "headway is 'no'"),
        ({"limits": 3}, "limits is 3"),
        ({"limits": {"max_braking": -6.0}}, "max_braking is -6.0; it must be above 0"),
    ],
)
def test_a_wrong_key_type_or_value_is_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        override(PlannerConfig(), changes)
