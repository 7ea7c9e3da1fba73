"""The clocked driver: it runs any search on one cube, a few steps at a time, until that stops or the time is up."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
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
    task: Task, state: States, key: chex.PRNGKey, search: Search, clock: Clock, pace: Pace | None = None
) -> Outcome:
    """Searches uint8[stickers], and returns a batch of one, on the host. A `pace` narrows the steps to fit the time."""
    carry, (why, nodes) = clock.call(_begin, task, state, key, search=search)
    judge = _Judges(search, task, carry, clock)
    advance, done, steps, expected = None, 0, 1, 0.0
    width, busy, spent = getattr(search, "room", 0), 0.0, 0.0
    while not why and time_left(clock, search) > expected:
        began, before, full = clock.seconds, nodes, width
        judged = judge(carry)
        if pace and isinstance(search, Widening) and pace.seconds_per_width < np.inf:
            unit = max(1, judge.rows * search.room // search.rows(task))  # A chunk costs the same however empty it is.
            last = search.steps_left(task, done) <= 0  # What the last step makes is looked up, and never judged.
            width = (
                search.room if last else min(search.room, unit * max(1, pace.affordable(search, task, done) // unit))
            )
            task = task.replace(width=np.int32(width))  # type: ignore[attr-defined]
        arguments = task, carry, judged, np.int32(steps)
        advance = advance or clock.compiled(_advance, *arguments, donate=1, serial=judge.serial, search=search)
        carry, (why, nodes) = advance(*arguments)
        why, nodes, done = int(why), float(nodes), done + steps
        expected = (clock.seconds - began) / steps
        if pace and isinstance(search, Widening):
            used = (nodes - float(before)) * search.room / search.rows(task)
            if 2 * used > full:  # A nearly empty step says little about the cost of a state.
                busy, spent = busy + used, spent + expected
                pace.seconds_per_width = spent / busy
            expected = width * pace.seconds_per_width if busy else 0.0
        elif not judged:
            fitting = min(_CALL_SECONDS, time_left(clock, search) / 2) / max(expected, 1e-9)
            steps = int(np.clip(fitting, 1, 4 * steps))
    if pace and busy:
        pace.seconds_per_width *= judge.share_of_workers  # A wider pass will have them all.
    elif pace and done and pace.seconds_per_width == np.inf:
        pace.seconds_per_width = (clock.seconds - began) / width
    return jax.device_get(clock.call(_finish, task, state, carry, search=search))


class _Judges:
    """Runs the shares of a search's `judge` at the same time, each on a device or a thread of its own."""

    def __init__(self, search: Search, task: Task, carry: Any, clock: Clock) -> None:
        self.calls: list[tuple[Callable, Any]] = []
        self.rows, self.serial, self.share_of_workers = 1, False, 1.0
        if search.judge is None:
            return
        devices, rows = workers(), search.rows(task)
        self.serial = sizes().serial_rows > 0 and task.guide.calls_for_both_ends == 1  # Shared weights are small.
        most = sizes().serial_rows if self.serial else sizes().rows
        chunk = int(np.clip(rows // (4 * len(devices)), sizes().rows // 16, most))
        shares = min(len(devices), max(1, rows // chunk))
        self.rows, self.share_of_workers = shares * chunk, shares / len(devices)
        for share, device in enumerate(devices[:shares]):
            elsewhere = None if device == devices[0] else device
            held = jax.device_put((task, np.int32(share)), elsewhere)
            static = {"search": search, "shares": shares, "chunk": chunk}
            compiled = clock.compiled(_judge, *held, carry.front, serial=self.serial, device=elsewhere, **static)
            self.calls.append((partial(compiled, *held), elsewhere))

    def __call__(self, carry: Any) -> list[jax.Array]:
        def run(call: tuple[Callable, Any]) -> jax.Array:
            judge, elsewhere = call
            if elsewhere is None:
                return judge(carry.front).block_until_ready()
            return jax.device_put(judge(jax.device_put(carry.front, elsewhere)), carry.nodes.device).block_until_ready()

        others = _threads().map(run, self.calls[1:])
        return [*map(run, self.calls[:1]), *others]


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor()


def _status(search: Search, task: Task, carry: Any) -> tuple[jax.Array, jax.Array]:
    return jnp.all(search.stop(task, carry)), jnp.sum(getattr(carry, "nodes", 0), dtype=jnp.float32)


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
            lambda x: (x[0] < steps) & ~_status(search, task, x[1])[0],
            lambda x: (x[0] + 1, search.advance(task, x[1])),
            (jnp.int32(0), carry),
        )[1]
    return carry, _status(search, task, carry)


def _finish(task: Task, state: States, carry: Any, search: Search) -> Outcome:
    found = read_off(search, task, carry)
    return outcome(task, state[None], *(found if search.batched else (x[None] for x in found)))
