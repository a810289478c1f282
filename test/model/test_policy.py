"""A plan's policies and tubes, and the paper's form of the control law."""

import numpy as np
import pytest
from support.fleets import make_scenario
from support.plans import straight_plan

from dhdc_ros.errors import InputError
from dhdc_ros.model.dynamics import transition
from dhdc_ros.model.policy import Policy


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_control_is_the_papers_affine_law_on_the_same_noise(dimension):
    random, steps, size = np.random.default_rng(0), 12, 2 * dimension
    feedforward, gains = random.normal(size=(steps, dimension)), random.normal(size=(steps, dimension, size))
    policy, (a, b) = Policy(random.normal(size=size), feedforward, gains, 0.1), transition(0.1, dimension)
    offset, noise = random.normal(size=size), random.normal(size=(steps, size))
    state, applied = policy.start + offset, []
    for k in range(steps):
        applied.append(policy.control(k, state))
        state = a @ state + b @ applied[-1] + noise[k]
    mean, start_gain, noise_gain = policy.disturbance_feedback()
    assert np.ravel(applied) == pytest.approx(mean + start_gain @ offset + noise_gain @ noise.ravel())
    used = noise_gain.reshape(steps, dimension, steps, size).any((1, 3))
    assert (used == np.tri(steps, k=-1, dtype=bool)).all()  # only past noise


def nested_plan():
    return straight_plan(make_scenario([[0, 0], [0, 2], [0, 9]], [[5, 1], [6, 2], [7, 9]], ["a/x", "a/x", "a"]))


def test_a_policy_adds_the_controls_of_every_clique_above():
    plan = nested_plan()
    policy = plan.policy("r1")
    assert policy.feedforward[::5] == pytest.approx(plan.controls[1] + plan.clique_controls.sum(0))
    assert policy.means[-1] == pytest.approx([6, 2, 0, 0])
    assert plan.means(np.array([1]))[0] == pytest.approx(policy.means)


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="no agent is named 'nobody'"):
        nested_plan().policy("nobody")


def test_tubes_are_in_the_world_frame_and_linear_between_knots():
    plan = nested_plan()
    plan.clique_covariances[1] = (1 + plan.knots[:, None, None]) * np.eye(2)
    (means,), (covariances,) = plan.tubes(np.array([1]))
    assert means == pytest.approx(plan.means(np.arange(2))[..., :2].mean(0))
    assert covariances[:, 0, 0] == pytest.approx(1 + np.arange(101))
