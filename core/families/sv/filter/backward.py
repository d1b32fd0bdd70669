"""Smoothed regime probabilities, backwards through the recorded days of one vector.

smoothed[i, j] = filtered[i, j] Σ_k p[i,k] Σ_m step_k(j, m) smoothed'[k, m] / predicted'[k, m],
where ' marks the next day.
"""

from core.arrays import Floats, Ints
from core.compute.jit import inline, kernel
from core.compute.simd.lanes import Rows, fill, rows, width
from core.compute.simd.reductions import lane_sum
from core.families.sv.filter.forward import COUNT, FIRST, OFFSET, Record, Workspace, regime_rows
from core.families.sv.filter.inputs import Days, Vectors, write_transitions
from core.families.sv.filter.placement import Grids
from core.families.sv.filter.transition import Step, covering, step_of


@inline
def _pull_back(step: Step, node: int, nodes: int, ratios: Rows, reach: Ints) -> float:
    lanes, mean = width(ratios), step.shift + step.rho * node
    first, stop = covering(mean - step.band, mean + step.band, nodes, lanes)
    total = fill(ratios[0], 0.0)
    for block in range(max(first, reach[0] // lanes), min(stop, reach[1] // lanes)):
        total += step.table[node * step.slots + (block & (step.slots - 1))] * ratios[block]
    return lane_sum(total)


@kernel
def smooth(
    days: Days,
    vectors: Vectors,
    grids: Grids,
    workspace: Workspace,
    record: Record,
    start: int,
    ratios: Floats,
    reach: Ints,
    smoothed: Floats,
) -> None:
    """Fill smoothed (n, K) for the n recorded days from `start` on.

    `ratios` (K, nodes) holds smoothed / predicted of the day after, on the nodes `reach`. Both
    are left as the days before need them.
    """
    regimes, joint = len(workspace.matrix), workspace.logs
    for day in range(len(smoothed) - 1, -1, -1):
        offset, first = record.extents[day, OFFSET], record.extents[day, FIRST]
        count, is_last = record.extents[day, COUNT], start + day + 1 == len(days.returns)
        if not is_last:
            write_transitions(days, vectors, 0, start + day + 1, workspace.matrix)
        for j in range(count):
            mass = 0.0
            for i in range(regimes):
                mass += record.values[offset + (regimes + i) * count + j]
                joint[i, j] = 1.0 if is_last else 0.0
            if is_last or mass == 0:  # only a node with mass is sure to have been tabulated
                continue
            for k in range(regimes):
                step = step_of(vectors, grids, 0, k, rows(workspace.table))
                later = _pull_back(step, first + j, grids.nodes[0], regime_rows(ratios, k), reach)
                for i in range(regimes):
                    joint[i, j] += workspace.matrix[i, k] * later
        total = 0.0
        for i in range(regimes):
            smoothed[day, i] = 0.0
            for j in range(count):
                joint[i, j] *= record.values[offset + (regimes + i) * count + j]
                smoothed[day, i] += joint[i, j]
            total += smoothed[day, i]
        for i in range(regimes):
            smoothed[day, i] /= total
            for j in range(count):
                predicted = max(record.values[offset + i * count + j], 1e-300)
                ratios[i, first + j] = joint[i, j] / total / predicted
        reach[0], reach[1] = first, first + count
