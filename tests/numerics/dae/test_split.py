"""The checked split, on random circuits in SI units whose order follows from their graph."""

import numpy as np
import pytest
import scipy.linalg

from control_loewner._numerics.dae.probes import Descriptor
from control_loewner._numerics.dae.split import SPLIT_TOL, checked_split


def circuit(seed):
    """The nodal equations with a voltage and a current source, and the number of finite poles."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(2, 12)
    ends = [(k, rng.integers(k)) for k in range(1, nodes + 1)]
    ends += [rng.choice(nodes + 1, 2, replace=False) for _ in range(rng.integers(nodes) + 2)]
    incidence = np.array([np.eye(nodes + 1)[a] - np.eye(nodes + 1)[b] for a, b in ends]).T[1:]
    elements, voltage, current = np.hsplit(incidence, [-2, -1])
    kinds = rng.integers(3, size=elements.shape[1])
    R, C, L = (elements[:, kinds == kind] for kind in range(3))
    g, c, h = (10 ** rng.uniform(*span, M.shape[1]) for M, span in [(R, (-6, 0)), (C, (-14, -5)), (L, (-9, -2))])
    branches = np.hstack([L, voltage])
    E = scipy.linalg.block_diag(C * c @ C.T, np.diag(np.r_[h, 0]))
    A = np.block([[-R * g @ R.T, -branches], [branches.T, np.zeros((len(h) + 1, len(h) + 1))]])
    B = scipy.linalg.block_diag(current, -np.eye(len(h) + 1)[:, -1:])
    capacitive = np.linalg.matrix_rank(np.hstack([C, voltage])) - 1
    inductor_cuts = nodes - np.linalg.matrix_rank(np.hstack([R, C, voltage]))
    return Descriptor(E, A, B, B.T, np.zeros((2, 2))), capacitive + len(h) - inductor_cuts


def test_a_split_that_passes_has_the_poles_that_the_graph_gives():
    passed = []
    for seed in range(20, 40):
        model, order = circuit(seed)
        split = checked_split(model)
        if split.error <= SPLIT_TOL:
            passed.append(split.parts.proper.order == order)
    # With nine decades of capacitance, no state space holds some of them to six digits.
    assert len(passed) >= 17
    assert all(passed)


@pytest.mark.parametrize("seed", [170, 262, 225], ids=["other pivots", "a tighter tolerance", "integrators"])
def test_circuits_that_one_method_gets_wrong(seed):
    model, order = circuit(seed)
    split = checked_split(model)
    assert (split.error <= SPLIT_TOL, split.parts.proper.order) == (True, order)
