import numpy as np
import pytest

from cubejax import InputError, Optimiser


def rates(optimiser, updates):
    return np.asarray(optimiser.schedule(updates)(np.arange(updates)))


def test_the_rate_holds_and_then_falls():
    np.testing.assert_allclose(rates(Optimiser(learning_rate=1, decay=0.5), 8), [1, 1, 1, 1, 1, 0.75, 0.5, 0.25])


def test_a_restart_joins_the_schedules_of_two_runs():
    parts = [rates(Optimiser(), 20), rates(Optimiser(), 12)]
    np.testing.assert_allclose(rates(Optimiser(restart=20 / 32), 32), np.concatenate(parts))


@pytest.mark.parametrize("restart", [-0.1, 2000, float("nan")])
def test_a_restart_outside_the_run_is_refused(restart):
    with pytest.raises(InputError, match="restart"):
        Optimiser(restart=restart)
