"""Compiles a run's tests while it trains. On the 2x2x2, they would otherwise take as long as the training."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.guides.guide import Guide
from cubejax.learn.fit import Learner


def blank_guide(learner: Learner) -> Guide:
    """Zeros in the shape of the learner's guide. What is compiled for it serves the trained one."""
    shapes = jax.eval_shape(lambda: learner.guide(learner.init(jax.random.key(0))))
    return jax.tree.map(lambda x: jnp.asarray(np.zeros(x.shape, x.dtype)), shapes)


@contextmanager
def meanwhile(calls: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Makes the calls in turn on another thread. The block waits for them all, or after an error for the one begun."""
    thread = ThreadPoolExecutor(1)
    try:
        begun = [thread.submit(call) for call in calls]
        yield
        for call in begun:
            call.result()
    finally:
        thread.shutdown(cancel_futures=True)
