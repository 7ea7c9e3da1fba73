"""Proximal policy optimisation on `Env`, as a learner for `train`. Each step plays a batch of whole episodes."""

from dataclasses import dataclass

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import cubejax

env = cubejax.Env(cubejax.Cube(2, fixed_corner=True), turns=3, max_moves=6)
optimiser = optax.adam(3e-3)


class ActorCritic(nn.Module):
    @nn.compact
    def __call__(self, states):
        hidden = nn.relu(nn.Dense(128)(cubejax.encode(env.cube, states, "stickers")))
        return nn.Dense(1)(hidden)[..., 0], nn.Dense(len(env.cube.moves))(hidden)


@dataclass(frozen=True)
class PPO:
    steps: int = 200
    episodes: int = 256
    epochs: int = 4
    discount: float = 0.9
    clip: float = 0.2

    def init(self, key):
        weights = ActorCritic().init(key, env.cube.solved)
        return weights, optimiser.init(weights)

    def guide(self, state):
        return cubejax.Guide.from_functions(env.cube, policy=lambda states: ActorCritic().apply(state[0], states)[1])

    def step(self, state, key):
        def act(now, key):
            value, logits = ActorCritic().apply(state[0], now.observation)
            action = jax.random.categorical(key, logits)
            after = jax.vmap(env.step)(now, action)
            return after, (now, action, -optax.softmax_cross_entropy_with_integer_labels(logits, action), value)

        reset_key, act_key = jax.random.split(key)
        first = jax.vmap(env.reset)(jax.random.split(reset_key, self.episodes))
        last, (seen, actions, log_chances, values) = jax.lax.scan(act, first, jax.random.split(act_key, env.max_moves))
        # The only reward ends an episode. One that was merely truncated is worth what the critic says.
        ending = jnp.where(last.terminated, 1.0, self.discount * ActorCritic().apply(state[0], last.observation)[0])
        returns = ending[None] * self.discount ** (last.moves[None] - seen.moves - 1)
        advantages, playing = returns - values, ~(seen.terminated | seen.truncated)

        def loss(weights):
            value, logits = ActorCritic().apply(weights, seen.observation)
            ratio = jnp.exp(-optax.softmax_cross_entropy_with_integer_labels(logits, actions) - log_chances)
            gain = jnp.minimum(ratio * advantages, ratio.clip(1 - self.clip, 1 + self.clip) * advantages)
            entropy = optax.softmax_cross_entropy(logits, nn.softmax(logits))
            return jnp.mean(0.5 * (value - returns) ** 2 - gain - 0.01 * entropy, where=playing)

        def update(state, _):
            updates, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
            return (optax.apply_updates(state[0], updates), moments), None

        return jax.lax.scan(update, state, length=self.epochs)[0], {"solved": last.terminated.mean()}


def main(steps=200):
    guide = cubejax.train(PPO(steps)).guide
    fresh = jax.vmap(env.reset)(jax.random.split(jax.random.key(1), 1000)).observation
    return float(cubejax.greedy(guide, fresh, env.max_moves).solved.mean())


if __name__ == "__main__":
    print(f"Solved {main():.1%} of 1,000 three-turn scrambles.")
