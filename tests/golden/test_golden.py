"""Today's plans and gradients against recorded ones, on fifteen scenes."""

import numpy as np
import pytest

from tests.golden.cases import FOLDER, GUIDED, INTERACTIVE, outcome, stored_inputs

MENDED = {
    # Since d0139c3, classes with one mode vector both stay valid if they end in different lanes.
    "a633365-guided": {"valid", "cost"},
    "d0139c3-guided": set(),
    "present-interactive": set(),
}


def check(release, name, found):
    stored = np.load(FOLDER / f"{release}.npz")
    expected = {key.partition("/")[2]: value for key, value in stored.items() if key.startswith(f"{name}/")}
    assert len(expected) > 15
    for key in expected.keys() - MENDED[release]:
        scale = max(np.abs(expected[key][np.isfinite(expected[key])].astype(float)).max(), 1.0)
        np.testing.assert_allclose(found[key], expected[key], atol=1e-6 * scale, rtol=0, err_msg=f"{release}: {key}")


@pytest.mark.parametrize("name", GUIDED)
def test_the_guided_formulation_plans_as_both_releases_did(name):
    found = outcome(name, GUIDED[name] | {"formulation": "guided"}, *stored_inputs())
    check("a633365-guided", name, found)
    check("d0139c3-guided", name, found)


@pytest.mark.parametrize("name", INTERACTIVE)
def test_the_interactive_formulation_plans_as_when_its_model_was_last_changed(name):
    check("present-interactive", name, outcome(name, INTERACTIVE[name], *stored_inputs()))
