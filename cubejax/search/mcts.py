"""DeepCube's Monte Carlo tree search, the ADI paper's "full MCTS". Values here are negated, so higher is better.

A simulation follows `argmax U + W - L` to a new state, adds it, and raises W along the path to that state's value.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Moves, States
from cubejax.errors import require_between, require_positive, require_types
from cubejax.guides.guide import Guide
from cubejax.search import graph as graphs
from cubejax.search.base import Task
from cubejax.search.driver import run_search
from cubejax.search.graph import NOWHERE, Graph, GraphSearch, Path, at
from cubejax.search.result import Result, require_value


class Tree(NamedTuple):
    graph: Graph
    visits: jax.Array  # float32[batch, nodes, moves]: N
    best: jax.Array  # float32[batch, nodes, moves]: W
    priors: jax.Array  # float32[batch, nodes, moves]: P
    done: jax.Array  # int32[]: simulations so far
    nodes: jax.Array  # float32[batch]: states judged so far
    goal: jax.Array  # int32[batch]: a node at most one move from solved, or NOWHERE
    route: Moves  # int32[batch, horizon]: the path that found it


@dataclass(frozen=True)
class MCTS(GraphSearch):
    """Settings of the full Monte Carlo tree search.

    Attributes:
        simulations: The most simulations for one cube. Each adds at most one state.
        exploration: c, the weight of the policy's bonus U.
        virtual_loss: What a move loses each time the current path has taken it, which leads a path out of a cycle.
        look_ahead: Start an untried move's W at its child's value. The paper starts it at 0, which looks better than
            any state.
        shorten: Return the shortest path through the graph, as DeepCube does, and not the last simulation's own.
        horizon: The longest path.
    """

    simulations: int = 1024
    exploration: float = 4.0
    virtual_loss: float = 10.0
    look_ahead: bool = True
    shorten: bool = True
    horizon: int = 64

    def __post_init__(self) -> None:
        require_types(self)
        require_positive(self, "simulations", "horizon")
        require_between(self, 0, math.inf, "exploration", "virtual_loss")

    @classmethod
    def usual(cls, task: Task, seconds: float | None) -> Self:
        return cls(cls.usual_simulations(seconds), horizon=max(cls.horizon, task.max_moves))

    def begin(self, task: Task, states: States, key: chex.PRNGKey) -> Tree:
        require_value(task.guide, "mcts")
        cube, batch = task.cube, len(states)
        graph = graphs.plant(cube, states, self.simulations + 1)
        edges = jnp.zeros(graph.links.shape, jnp.float32)
        route = jnp.full((batch, self.horizon), cube.no_move, jnp.int32)
        goal = jnp.where(cube.is_solved(states), jnp.int32(0), NOWHERE)
        tree = Tree(graph, edges, edges, edges, jnp.int32(0), jnp.zeros(batch, jnp.float32), goal, route)
        return _evaluate(task.guide, tree, states, goal == NOWHERE, self)[0]

    def advance(self, task: Task, tree: Tree) -> Tree:
        cube, searching = task.cube, tree.goal == NOWHERE

        def scores(nodes: jax.Array, path: Path) -> jax.Array:
            visits = at(tree.visits, nodes)
            # Counting the present visit lets the policy choose at a node that no simulation has passed through.
            bonus = (
                self.exploration * at(tree.priors, nodes) * jnp.sqrt(1 + visits.sum(-1, keepdims=True)) / (1 + visits)
            )
            from_here = jnp.where(path.nodes == nodes[:, None], path.moves, cube.no_move)
            taken = jax.nn.one_hot(from_here, cube.no_move, axis=1).sum(-1)
            return bonus + at(tree.best, nodes) - self.virtual_loss * taken

        path = graphs.descend(tree.graph, scores, searching, self.horizon)
        leaves = graphs.end_of(cube, tree.graph, path)
        node = tree.done + 1
        tree = tree._replace(graph=graphs.grow(cube, tree.graph, node, leaves, path.left), done=node)
        tree, values = _evaluate(task.guide, tree, leaves, path.left, self)
        edges = jnp.arange(len(leaves))[:, None], path.nodes, path.moves
        return tree._replace(
            visits=tree.visits.at[edges].add(1, mode="drop"),
            best=tree.best.at[edges].max(jnp.where(path.left, values, -jnp.inf)[:, None], mode="drop"),
            route=jnp.where(searching[:, None], path.moves, tree.route),
        )

    def stop(self, task: Task, tree: Tree) -> jax.Array:
        return (tree.goal != NOWHERE) | (tree.done >= self.simulations)

    def moves(self, task: Task, tree: Tree) -> Moves:
        cube, goal = task.cube, jnp.maximum(tree.goal, 0)
        route = graphs.shortest_paths(tree.graph, goal, self.horizon) if self.shorten else tree.route
        near = at(tree.graph.states, goal)
        last = jnp.where(cube.is_solved(near), cube.no_move, cube.is_solved(cube.children(near)).argmax(-1))
        return jnp.column_stack([route, last])


def mcts(guide: Guide, states: States, config: MCTS = MCTS()) -> Result:
    """Solves cubes by DeepCube's Monte Carlo tree search.

    Args:
        guide: A guide with a value. One without a policy gets a uniform one.
        states: int[batch, stickers].
        config: The budget and the other settings.

    Returns:
        A `Result`.
    """
    return run_search(config, guide, states, None, config.horizon + 1)


def _evaluate(guide: Guide, tree: Tree, states: States, new: jax.Array, config: MCTS) -> tuple[Tree, jax.Array]:
    """Fills in the newest node, and returns its value too."""
    cube = guide.cube
    children = cube.children(states)
    judged = jnp.concatenate([states[:, None], children], axis=1) if config.look_ahead else states[:, None]
    values, logits = guide(judged)
    assert values is not None
    tree = tree._replace(
        # Writing the paper's 0 would not wait for the descent, so XLA would copy the array in every simulation.
        best=tree.best.at[:, tree.done].set(-values[:, 1:]) if config.look_ahead else tree.best,
        priors=tree.priors.at[:, tree.done].set(1 / cube.no_move if logits is None else jax.nn.softmax(logits[:, 0])),
        nodes=tree.nodes + new * judged.shape[1],
        goal=jnp.where(new & cube.is_solved(children).any(-1), tree.done, tree.goal),
    )
    return tree, -values[:, 0]
