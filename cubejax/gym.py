"""`Env` behind Gymnasium's interface: `gymnasium.make("cubejax.gym:Cube-v0", size=3, turns=5)`."""

import os
from typing import Any, ClassVar

import jax
import numpy as np
from jax._src.xla_bridge import backends_are_initialized

from cubejax.cube.engine import Cube, Metric
from cubejax.draw.cubes import to_text
from cubejax.env import Env, EnvState
from cubejax.errors import require
from cubejax.position.position import held

try:
    import gymnasium
except ImportError as error:
    raise ImportError("the Gymnasium adapter needs an extra: pip install 'cubejax[gym]'") from error

_reset, _step = jax.jit(Env.reset, static_argnums=0), jax.jit(Env.step, static_argnums=0)

# A fork copies JAX without its threads, and the first call then waits for them for ever.
_forked_with_jax: set[int] = set()  # process ids
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: _forked_with_jax.update([os.getpid()] * backends_are_initialized()))


class CubeEnv(gymnasium.Env):
    """One cube on the host, which is far slower than `Env` under `vmap`. The arguments are `Cube`'s and `Env`'s.

    An observation is uint8[stickers]. `reset(options={"turns": n})` gives one episode another scramble length.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["ansi"], "render_fps": 4}  # type: ignore[misc]

    def __init__(
        self,
        size: int = 3,
        turns: int = 5,
        max_moves: int = 20,
        metric: Metric = "qtm",
        fixed_corner: bool = False,
        render_mode: str | None = None,
    ) -> None:
        require(render_mode in (None, "ansi"), f"render_mode must be ansi or None, not {render_mode!r}")
        self.env, self.render_mode = Env(Cube(size, metric, fixed_corner), turns, max_moves), render_mode
        self.action_space = gymnasium.spaces.Discrete(self.env.cube.no_move)
        self.observation_space = gymnasium.spaces.Box(0, 5, (self.env.cube.stickers,), np.uint8)
        self._state: EnvState | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        self._require_own_jax()
        super().reset(seed=seed)
        options = {"turns": self.env.turns} | (options or {})
        require(options.keys() == {"turns"}, f"the only option is turns, but these were given: {', '.join(options)}")
        require(options["turns"] > 0, f"turns must be above 0, not {options['turns']}")
        self._state = _reset(self.env, jax.random.key(self.np_random.integers(2**31)), options["turns"])
        return np.array(self._state.observation), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict]:
        require(self.action_space.contains(action), f"an action is 0 to {self.env.cube.no_move - 1}, not {action!r}")
        self._state = state = _step(self.env, self._begun(), np.int32(action))
        return np.array(state.observation), float(state.reward), bool(state.terminated), bool(state.truncated), {}

    def render(self) -> Any:
        return to_text(held(np.asarray(self._begun().observation))).plain if self.render_mode else None

    def _require_own_jax(self) -> None:
        advice = 'give AsyncVectorEnv context="spawn", or make_vec vector_kwargs={"context": "spawn"}'
        require(_forked_with_jax <= {os.getpid()}, f"JAX cannot run in a process forked after it started: {advice}")

    def _begun(self) -> EnvState:
        self._require_own_jax()
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._state


gymnasium.register("Cube-v0", entry_point="cubejax.gym:CubeEnv")
