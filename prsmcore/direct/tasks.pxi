"""Sweeps the rows of a coefficient matrix under the squared loss, on the columns' Gram matrix."""


def sweep_tasks(const double[:, ::1] G, double[:, :, ::1] state, const double[::1] strengths,
                const double[::1] ridges, double goal, Py_ssize_t most_sweeps, Meter meter):
    """Adds strength |W_j| + ridge |W_j|^2 / 2 for each row j. The state is W and the loss's
    gradient, both transposed. Moves them until no row's residual exceeds `goal` times its strength.
    """
    cdef double[:, ::1] W = state[0], gradient = state[1], before = state[0].copy()
    cdef Py_ssize_t tasks = W.shape[0], p = W.shape[1], j, k, sweep
    cdef double[::1] pull = np.empty(tasks)
    cdef Anderson anderson = Anderson(np.tile(np.diagonal(G), tasks), tasks * p)
    cdef double largest, norm, factor, move, squares
    with nogil:
        for sweep in range(most_sweeps):
            largest = 0
            before[:, :] = W
            for j in range(p):
                for k in range(tasks):
                    pull[k] = G[j, j] * W[k, j] - gradient[k, j]
                norm, squares = sqrt(dot(&pull[0], &pull[0], tasks)), 0
                factor = (1 - strengths[j] / norm) / (G[j, j] + ridges[j])
                for k in range(tasks):
                    move = (factor * pull[k] if norm > strengths[j] else 0) - W[k, j]
                    W[k, j] += move
                    squares += move * move
                    if move:
                        simd.axpys(<const char *> &G[j, 0], False, 0, 1, p, &move, &gradient[k, 0],
                                   0)
                largest = max(largest, (G[j, j] + ridges[j]) * sqrt(squares) / strengths[j])
            meter.tick(p * p * tasks)
            if not largest > goal:
                break
            anderson.improve(&before[0, 0], &state[0, 0, 0], sweep == most_sweeps - 1)
