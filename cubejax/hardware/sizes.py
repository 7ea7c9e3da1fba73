"""Everything that a kind of device decides: sizes, and kernels that give the same result. Never an algorithm."""

import os
from dataclasses import dataclass

import jax

from cubejax.errors import require


@dataclass(frozen=True)
class Sizes:
    """The choices for one kind of device.

    Attributes:
        rows: The states that a guide judges in one call.
        serial_rows: The same for a guide of small products, which then keeps to one thread; or 0 for no such rule.
        children: The children that a beam makes at once.
        side_by_side: The states that searches which run side by side may judge at a step, among them all.
        threads: The most host threads that may share one device's work.
        branches: Whether branches and loops are cheap. A GPU asks the host at each, so it runs every case instead.
        lookups: Whether to look up a sparse layer's rows, and a repeated state's label, in place of computing them.
        tensor_cores: Whether bfloat16 pays in products of every size and layout.
    """

    rows: int
    serial_rows: int
    children: int
    side_by_side: int
    threads: int
    branches: bool
    lookups: bool
    tensor_cores: bool

    def together(self, rows: int) -> int:
        """How many searches run side by side, if each judges `rows` states at a step."""
        return max(1, self.side_by_side // rows)


_SIZES = {
    # Few enough rows for the cache. On over 64, XLA shares a product among its threads whatever it is asked. With eight
    # threads, choosing a beam's children takes most of its time.
    "cpu": Sizes(
        rows=512, serial_rows=256, children=128, side_by_side=0, threads=8, branches=True, lookups=True,
        tensor_cores=False,
    ),
    "gpu": Sizes(
        rows=2**16, serial_rows=0, children=2**16, side_by_side=2**16, threads=1, branches=False, lookups=False,
        tensor_cores=True,
    ),
}  # fmt: skip


def sizes() -> Sizes:
    """Those of the device, or those that $CUBEJAX_SIZES names. Functions that are compiled already keep theirs."""
    kind = os.environ.get("CUBEJAX_SIZES") or ("cpu" if jax.default_backend() == "cpu" else "gpu")
    require(kind in _SIZES, f"CUBEJAX_SIZES must be {' or '.join(_SIZES)}, not {kind!r}")
    return _SIZES[kind]
