"""Your own genetic programming: evolves a linear program that estimates how far a cube has been scrambled."""

import jax
import jax.numpy as jnp

import cubejax

cube, TURNS, POPULATION = cubejax.Cube(3), 6, 256
OPERATORS = ("add", "sub", "mul")


def errors(programs, key):
    """float32[programs]: the share of the variance in walk length that each program's bid leaves unexplained."""
    states = cubejax.random_walks(cube, key, 32, TURNS, "waste").states
    wrong = states != jnp.broadcast_to(cube.solved, states.shape)
    bids = cubejax.evaluate_programs(programs, wrong).reshape(POPULATION, -1)
    turns = jnp.repeat(jnp.arange(1.0, TURNS + 1), 32)
    correlations = jax.vmap(lambda bids: jnp.corrcoef(bids, turns)[0, 1])(bids)
    return jnp.nan_to_num(1 - correlations**2, nan=1.0)  # A constant bid explains nothing.


def generation(programs, key):
    test_key, choice_key, cross_key, mutate_key = jax.random.split(key, 4)
    error = errors(programs, test_key)
    # Each parent is the best of a tournament of four.
    entrants = jax.random.randint(choice_key, (2, POPULATION, 4), 0, POPULATION)
    winners = jnp.take_along_axis(entrants, error[entrants].argmin(-1, keepdims=True), -1)[..., 0]
    mothers, fathers = (jax.tree.map(lambda x, rows=rows: x[rows], programs) for rows in winners)
    children = cubejax.cross_programs(cross_key, mothers, fathers)
    return cubejax.mutate_programs(mutate_key, children, cube.stickers, OPERATORS, registers=2), jnp.median(error)


def main(generations=200):
    first_key, key = jax.random.split(jax.random.key(0))
    programs = cubejax.random_programs(first_key, POPULATION, cube.stickers, 48, OPERATORS, registers=2)
    return jax.lax.scan(generation, programs, jax.random.split(key, generations))[1]


if __name__ == "__main__":
    history = main()
    print(f"The median program's unexplained variance fell from {history[0]:.0%} to {history[-1]:.0%}.")
