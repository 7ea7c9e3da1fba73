"""The clocked driver: it runs any search on one cube, a few steps at a time, until that stops or the time is up."""

import itertools
import operator
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.puzzle import States
from cubejax.hardware.devices import workers
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Search, Task, Widening
from cubejax.search.clock import Clock
from cubejax.search.driver import Outcome, outcome, read_off

_CALL_SECONDS = 0.5  # Short calls keep Ctrl-C prompt.


def time_left(clock: Clock, search: Search) -> float:
    return clock.left - search.reserve * min(clock.budget, 60)


class Pace:
    """Measures a `Widening` search's speed, from one pass to the next, and shares the time left among its steps."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.seconds_per_width = clock, np.inf

    def affordable(self, search: Widening, task: Task, done: int = 0) -> int:
        """The width that the time allows in every step after `done`.

        The steps share it equally, since the path that wins in the end ranks no better late than early. Half a step's
        time is spare: a pass that stops one step short is lost.
        """
        steps = max(1, search.steps_left(task, done)) + 0.5
        return int(max(0.0, time_left(self.clock, search)) / steps / self.seconds_per_width)


def drive_within(
    task: Task, state: States, key: chex.PRNGKey, search: Any, clock: Clock, pace: Pace | None = None
) -> Outcome:
    """Searches uint8[stickers], and returns a batch of one, on the host. A `pace` narrows the steps to fit the time."""
    carry, status = clock.call(_begin, task, state, key, search=search)
    (over, nodes), rows, advance = np.asarray(status), search.rows(task), None
    judges, chunk, serial = _judges(search, task, carry, clock)
    done, steps, expected, width, busy, spent = 0, 1, 0.0, search.room if pace else 0, 0.0, 0.0
    while not over and time_left(clock, search) > expected:
        began, before, full = clock.seconds, nodes, width
        others = _threads().map(operator.call, judges[1:], itertools.repeat(carry))
        judged = [*(judge(carry) for judge in judges[:1]), *others]
        if pace and pace.seconds_per_width < np.inf:
            unit = max(1, len(judges) * chunk * search.room // rows)  # A chunk costs the same however empty it is.
            width = min(search.room, unit * max(1, round(pace.affordable(search, task, done) / unit)))
            width = width if search.steps_left(task, done) > 0 else search.room  # The last states are never judged.
        arguments = replace(task, width=np.int32(width)) if pace else task, carry, judged, np.int32(steps)
        advance = advance or clock.compiled(_advance, *arguments, donate=1, serial=serial, search=search)
        carry, status = advance(*arguments)
        (over, nodes), done = np.asarray(status), done + steps
        expected = (clock.seconds - began) / steps
        if pace:
            used = float(nodes - before) * search.room / rows
            if 2 * used > full:  # A nearly empty step says little about the cost of a state.
                busy, spent = busy + used, spent + expected
                pace.seconds_per_width = spent / busy
            expected = width * pace.seconds_per_width if busy else 0.0
        elif not judges:
            steps = int(np.clip(min(_CALL_SECONDS, time_left(clock, search) / 2) / max(expected, 1e-9), 1, 4 * steps))
    if pace and busy and judges:
        pace.seconds_per_width *= len(judges) / len(workers())  # A wider pass will have them all.
    elif pace and done and pace.seconds_per_width == np.inf:
        pace.seconds_per_width = (clock.seconds - began) / width
    return jax.device_get(clock.call(_finish, task, state, carry, search=search))


def _judges(search: Search, task: Task, carry: Any, clock: Clock) -> tuple[list[Callable], int, bool]:
    """A call for each share of a search's `judge`, on a device or a thread of its own; their chunk; and if serial."""
    if search.judge is None:
        return [], 0, False
    devices, rows = workers(), search.rows(task)
    serial = sizes().serial_rows > 0 and task.guide.calls_for_both_ends == 1  # Shared weights make small products.
    chunk = int(
        np.clip(rows // (4 * len(devices)), sizes().rows // 16, sizes().serial_rows if serial else sizes().rows)
    )
    devices = devices[: max(1, rows // chunk)]
    static = {"search": search, "shares": len(devices), "chunk": chunk, "serial": serial}

    def on(share: int, device: Any) -> Callable:
        held = task, np.int32(share)
        if device == devices[0]:
            judge = clock.compiled(_judge, *held, carry.front, **static)
            return lambda carry: judge(*held, carry.front).block_until_ready()
        judge, there = clock.compiled(_judge, *held, carry.front, device=device, **static), jax.device_put(held, device)
        return lambda carry: jax.device_put(judge(*there, jax.device_put(carry.front, device)), devices[0])

    return [on(*x) for x in enumerate(devices)], chunk, serial


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor()


def _status(search: Search, task: Task, carry: Any) -> jax.Array:
    """float32[2]: whether it is over, and its nodes. One array comes to the host sooner than two."""
    return jnp.array([jnp.all(search.stop(task, carry)), jnp.sum(getattr(carry, "nodes", 0))], jnp.float32)


def _begin(task: Task, state: States, key: chex.PRNGKey, search: Search) -> tuple[Any, Any]:
    carry = search.begin(task, state[None], key[None]) if search.batched else search.begin(task, state, key)
    return carry, _status(search, task, carry)


def _judge(task: Task, share: jax.Array, front: Any, search: Any, shares: int, chunk: int) -> jax.Array:
    return search.judge(task, front, share, shares, chunk)


def _advance(task: Task, carry: Any, judged: list[jax.Array], steps: jax.Array, search: Search) -> tuple[Any, Any]:
    if judged:
        carry = search.advance(task, carry, *judged)
    else:
        carry = jax.lax.while_loop(
            lambda x: (x[0] < steps) & ~jnp.all(search.stop(task, x[1])),
            lambda x: (x[0] + 1, search.advance(task, x[1])),
            (jnp.int32(0), carry),
        )[1]
    return carry, _status(search, task, carry)


def _finish(task: Task, state: States, carry: Any, search: Search) -> Outcome:
    found = read_off(search, task, carry)
    return outcome(task, state[None], *(found if search.batched else (x[None] for x in found)))
