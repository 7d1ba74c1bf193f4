"""Equalities and inequalities on the surface and its derivatives at given points, as in (7.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.parameters import check_option, refuse
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.surface._locate import Locator
from skqp.solvers.surface._patches import evaluate_patches
from skqp.solvers.surface.mesh import Mesh, to_mesh_coordinates

# The number of derivatives by x and by y, in the order of the patches' columns.
_QUANTITIES = {
    "value": (0, 0),
    "dx": (1, 0),
    "dy": (0, 1),
    "dxx": (2, 0),
    "dxy": (1, 1),
    "dyy": (0, 2),
}
_RELATIONS = ("==", "<=", ">=")
_FORM = "(quantity, relation, target, points), such as ('dx', '>=', 0, (0.5, 0.5))"
_MOST_NAMED = 5


@dataclass(frozen=True)
class Conditions:
    """The caller's constraints, with one entry for each point of each."""

    origins: IndexArray  # the constraint's place in the caller's list
    quantities: IndexArray
    relations: NDArray[np.str_]
    targets: FloatArray
    points: FloatArray

    @property
    def order(self) -> IndexArray:
        """The entries as a program lists them, with the equalities first."""
        return np.argsort(self.relations != "==", kind="stable")

    @property
    def n_equalities(self) -> int:
        """The number of entries that are equalities."""
        return int((self.relations == "==").sum())

    @property
    def heights(self) -> FloatArray:
        """The targets of the constraints on the value."""
        return self.targets[self.quantities == 0]

    def blame(self, rows: Any, multipliers: FloatArray) -> str:
        """Name those in Farkas' certificate, given their `rows` followed by those of the bounds."""
        lengths = abs(rows).sum(axis=1)
        weights = np.abs(multipliers) * np.where(lengths > 0, lengths, 1)
        guilty, of_bounds = np.split(weights > 1e-7 * weights.max(), [len(self.order)])
        others = " and the bounds" if of_bounds.any() else ""
        return (
            f"These constraints cannot hold together with the data{others}: "
            f"{self._describe(np.sort(self.order[guilty]))}. Relax or remove one, or add sites "
            "near it."
        )

    def _describe(self, entries: IndexArray) -> str:
        """Name some entries as the caller wrote them."""
        names = [
            f"constraints[{self.origins[entry]}] ({list(_QUANTITIES)[self.quantities[entry]]} "
            f"{self.relations[entry]} {self.targets[entry]:.10g} "
            f"at ({self.points[entry, 0]:.10g}, {self.points[entry, 1]:.10g}))"
            for entry in entries[:_MOST_NAMED]
        ]
        spare = len(entries) - _MOST_NAMED
        return ", ".join(names) + (f" and {spare} more" if spare > 0 else "")

    def rows(self, mesh: Mesh, values: FloatArray, unit: float) -> tuple[Any, FloatArray]:
        """Return rows and sides in `order`: ``rows @ x`` equals the side, or is at most that.

        x holds the gradients, and then any changes of the `values`, all in multiples of `unit`.
        """
        corners, at, outside = Locator(mesh).locate(to_mesh_coordinates(mesh, self.points))
        if outside.any():
            raise ValueError(
                "A constraint must lie within the convex hull of the sites, and not in a gap wider "
                f"than max_gap. Outside: {self._describe(np.flatnonzero(outside))}."
            )
        count = len(corners)
        sites, own_corners = mesh["sites"][corners.ravel()], np.arange(3 * count).reshape(-1, 3)

        def response(heights: FloatArray, slopes: FloatArray) -> FloatArray:
            gradients = np.tile(slopes.reshape(3, 2), (count, 1))
            table = evaluate_patches(sites, heights, gradients, own_corners, at, 2)
            return table[np.arange(count), self.quantities]

        # A patch is linear in its data, so its response to each of the nine is a coefficient.
        entries = np.column_stack(
            [response(np.tile(each[6:], count), each[:6]) for each in np.eye(9)]
        )
        for part in np.hsplit(entries, [6]):
            part[np.abs(part) <= 1e-14 * np.abs(part).max(axis=1, keepdims=True)] = 0
        orders = np.array(list(_QUANTITIES.values()))[self.quantities]
        targets = self.targets / unit * (mesh["units"] ** orders).prod(axis=1)
        sides = targets - response(values[corners.ravel()], np.zeros(6))
        sides[np.abs(sides) <= 1e-14 * np.abs(targets)] = 0
        signs = np.where(self.relations == ">=", -1.0, 1.0)
        columns = np.hstack([2 * corners.repeat(2, axis=1) + [0, 1] * 3, 2 * len(values) + corners])
        rows = sparse.csr_array(
            ((signs[:, np.newaxis] * entries).ravel(), columns.ravel(), 9 * np.arange(count + 1)),
            shape=(count, 3 * len(values)),
        )
        rows.eliminate_zeros()
        return rows[self.order], (signs * sides)[self.order]


def read_conditions(constraints: Any) -> Conditions:
    """Check a list of (quantity, relation, target, points), or None."""
    if not isinstance(constraints, list | tuple | None):
        raise refuse("constraints", constraints, f"None or a list of {_FORM}")
    counts, quantities, relations = [], [], []
    all_targets, all_points = [np.empty(0)], [np.empty((0, 2))]
    for index, constraint in enumerate(constraints or ()):
        name = f"constraints[{index}]"
        if not isinstance(constraint, list | tuple) or len(constraint) != 4:
            raise refuse(name, constraint, f"a tuple {_FORM}")
        check_option(f"{name} quantity", constraint[0], _QUANTITIES)
        check_option(f"{name} relation", constraint[1], _RELATIONS)
        targets = as_floats(f"The target of {name}", constraint[2])
        points = np.atleast_2d(as_floats(f"The points of {name}", constraint[3]))
        if points.ndim != 2 or points.shape[1] != 2:
            raise refuse(f"{name} points", constraint[3], "one (x, y), or an array of shape (k, 2)")
        if targets.shape not in ((), (len(points),)):
            raise refuse(f"{name} target", constraint[2], "a number, or one for each point")
        counts.append(len(points))
        quantities.append(list(_QUANTITIES).index(constraint[0]))
        relations.append(constraint[1])
        all_targets.append(np.broadcast_to(targets, len(points)))
        all_points.append(points)
    origins = np.repeat(np.arange(len(counts)), counts)
    return Conditions(
        origins,
        np.array(quantities, dtype=np.int64)[origins],
        np.array(relations, dtype=str)[origins],
        np.concatenate(all_targets),
        np.concatenate(all_points),
    )
