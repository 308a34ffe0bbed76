"""The multinomial loss at its best intercepts."""

cdef int MOST_STEPS = 50  # on the intercepts, which from the last ones take two or three
cdef double SETTLED = 1e-12  # a step that is shorter, or than its own rounding, is not taken


def settle_softmax(double[:, ::1] T, const double[::1] y, const double[::1] shares,
                   double[::1] intercepts):
    """Takes Newton steps on the intercepts of all the classes but the last, if there are any.

    T becomes the probabilities. Returns the shares times the slopes, and then the means of the
    loss, of 1 / pi_y - 1 and of the squared slopes, and a bound on the range of the step that would
    make the intercepts' gradient exactly zero.
    """
    cdef Py_ssize_t n = T.shape[0], K = T.shape[1], i, k, h, own, _
    cdef int size = <int> intercepts.shape[0], stride = <int> K, one = 1, failed = 0
    result = np.empty((n, K))
    cdef double[:, ::1] slopes = result, H = np.ones((K + 3, K))
    cdef double *factors = &H[K, 0]
    cdef double *step = &H[K + 1, 0]
    cdef double *sizes = &H[K + 2, 0]
    cdef double top, others, loss = 0, divergence = 0, squares = 0, move = 0, trace, inverse
    cdef double low, high, residual, rounding = 4 * sum_rounding(n)
    cdef double *pi
    with nogil:
        for i in range(n):
            top = -INFINITY
            for k in range(K):
                T[i, k] += intercepts[k] if k < size else 0
                top = max(top, T[i, k])
            for k in range(K):
                T[i, k] = T[i, k] - top if shares[i] else 0
        simd.exponentials(&T[0, 0], n * K, &T[0, 0])
        for _ in range(MOST_STEPS):
            memset(&H[0, 0], 0, K * K * sizeof(double))
            for k in range(K):
                step[k] = sizes[k] = 0
            for i in range(n):
                pi, own, others = &T[i, 0], <Py_ssize_t> y[i], 0
                for k in range(K):
                    pi[k] *= factors[k]
                    others += pi[k] if k != own else 0
                inverse = 1 / (others + pi[own])
                for k in range(K):
                    pi[k] *= inverse
                    slopes[i, k] = shares[i] * (pi[k] if k != own else -others * inverse)
                    step[k] -= slopes[i, k]
                    sizes[k] += fabs(slopes[i, k])
                    for h in range(k if size else 0):
                        H[k, h] -= shares[i] * pi[k] * pi[h]
            if not size:
                break
            trace = residual = inverse = 0
            for k in range(size):  # each row of the whole Hessian adds up to zero
                for h in range(K):
                    H[k, k] -= H[max(k, h), min(k, h)] if h != k else 0
                trace += H[k, k]
                residual += fabs(step[k]) + rounding * sizes[k]
            dposv("U", &size, &one, &H[0, 0], &stride, step, &size, &failed)
            if not failed:
                dpotri("U", &size, &H[0, 0], &stride, &failed)
            low = high = 0
            for k in range(size):
                inverse += H[k, k]
                low, high = min(low, step[k]), max(high, step[k])
            move = 4 * inverse * residual if not failed and inverse * trace * rounding < 0.5 else (
                INFINITY)
            if failed or not high - low > max(SETTLED, inverse * rounding * trace) or (
                    _ == MOST_STEPS - 1):
                break
            for k in range(size):  # the curvature changes by at most exp(high - low) on the way
                step[k] *= log1p(high - low) / (high - low)
                intercepts[k] += step[k]
                factors[k] = exp(step[k])
        for i in range(n):
            if shares[i]:
                own = <Py_ssize_t> y[i]
                others = -slopes[i, own] / shares[i]
                loss += shares[i] * log1p(others / T[i, own])
                divergence += shares[i] * others / T[i, own]
                squares += 2 * shares[i] * others * others
    return result, loss, divergence, sqrt(squares), move
