"""Following the advice on what to measure next."""

import numpy as np
import pytest

import lpvctrl as lpv
from benchmarks.tune import poor_plan
from tests import cases


@pytest.mark.filterwarnings("ignore::lpvctrl.LPVWarning")
@pytest.mark.parametrize(("fault", "kind"), [("noise", "periods"), ("short band", "band")])
def test_following_it_helps(fault, kind):
    rng = np.random.default_rng(1)
    plan = poor_plan(fault, rng)
    before = plan.design(rng)
    advice = before.next_measurement
    after = plan.following(advice).design(rng)
    assert advice.kind == kind and str(advice) in before.advice
    assert after.certified and (not before.certified or after.gamma < 0.9 * before.gamma)


def test_good_data_needs_no_more():
    assert lpv.Synthesizer().solve(cases.lag_case().problem).next_measurement is None
