"""Long weighted sums become loops, which give what NumPy gives."""

import numpy as np

from meanfield.symbolic.graph import apply, total, variable
from meanfield.symbolic.native import compile_kernel, evaluate, linearise
from meanfield.symbolic.rolling import rolled


def test_a_sparse_matrix_with_further_terms():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(50, 43)) * (rng.random((50, 43)) < 0.7)
    matrix[:, 5] = 1
    terms = [apply("sin", variable(slot)) for slot in range(43)]
    sums = [total(w * x for w, x in zip(row, terms, strict=True)) for row in matrix.tolist()]
    outputs = [*sums, sums[0] + sums[1] * variable(0)]
    (steps, _), _ = rolled(*linearise(outputs))
    assert len(steps) < 300 < len(linearise(outputs)[0][0]) / 10
    inputs = rng.normal(size=(3, 43))
    expected = np.sin(inputs) @ matrix.T
    expected = np.column_stack([expected, expected[:, 0] + expected[:, 1] * inputs[:, 0]])
    np.testing.assert_allclose(evaluate(compile_kernel(outputs), inputs), expected, atol=1e-13)
