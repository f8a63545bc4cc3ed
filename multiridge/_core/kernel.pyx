# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The hot loops on the CPU, in both precisions. `gradient.py` has the notation.

The general path can do all of this too, and takes over where a function declines with None.
Arrays are in C order, so BLAS sees their transposes, and our upper triangles are its lower ones.
NumPy allocates all memory, so a lack of it raises MemoryError. The long loops release the GIL.
"""

cimport numpy as cnp
from cython cimport floating
from libc.limits cimport INT_MAX
from libc.math cimport NAN, fabs, isfinite, sqrt
from libc.string cimport memchr, memcpy, memset
from numpy cimport NPY_DOUBLE, NPY_FLOAT, NPY_INTP, PyArray_GETPTR2, ndarray, npy_intp as intp
from scipy.linalg cimport cython_blas as blas, cython_lapack as lapack

cnp.import_array()

cdef enum:
    TILED_WIDTH = 224  # columns of [X, Y], up to which repacking costs BLAS more than it gains
    ONE_CORE = 150000000  # rows × width², up to which BLAS's threads can cost more than they gain
    TILED_ROWS = 96  # of a block, which then stays in the cache
    BLAS_ENTRIES = 524288  # of a block, but a large X'X needs 256 rows for full speed
    SPARE = 32  # entries beyond its rows that a tile may touch
    PANEL_BYTES = 10000000  # of a wide X that are scaled at a time, but at least 256 columns
    CENTRING_ROWS = 32
    SMALL_PROBLEM = 300000000  # multiplications, which take a few milliseconds

cdef extern from *:
    """
    /* add_tile does out += sign A'B on six rows by two vectors, and returns that many columns.
       A and B have n rows, and A's entry (r, t) is A[r * down + t * across]. The processor and
       `width` choose the vectors' size at run time, so a tile may write beyond that width. */
    #if defined(__GNUC__) && defined(__x86_64__)
    #define has_tiles() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define SIX_TIMES _Pragma("GCC unroll 6") for (int t = 0; t < 6; t++)
    #define TILE(real, bytes, units) __attribute__((target(units))) static int tile_##real##bytes( \
        real *out, npy_intp out_down, real sign, int n, real *A, npy_intp down, npy_intp across, \
        real *B, npy_intp B_down) { \
        typedef real vector __attribute__((vector_size(bytes), aligned(sizeof(real)), may_alias)); \
        vector left[6] = {{0}}, right[6] = {{0}}; \
        for (; n > 0; n--, A += down, B += B_down) { \
            vector a = ((vector *) B)[0], b = ((vector *) B)[1]; \
            SIX_TIMES { left[t] += A[t * across] * a; right[t] += A[t * across] * b; } \
        } \
        SIX_TIMES ((vector *) (out + t * out_down))[0] += sign * left[t]; \
        SIX_TIMES ((vector *) (out + t * out_down))[1] += sign * right[t]; \
        return 2 * bytes / sizeof(real); \
    }
    TILE(double, 32, "avx2,fma") TILE(double, 64, "avx512f,fma")
    TILE(float, 32, "avx2,fma") TILE(float, 64, "avx512f,fma")
    #define TILE_OF(x, bytes) _Generic(*(x), double: tile_double##bytes, float: tile_float##bytes)
    #define IS_LONG(x, width) ((width) * sizeof(*(x)) > 64 && __builtin_cpu_supports("avx512f"))
    #define add_tile(width, out, ...) \
        (IS_LONG(out, width) ? TILE_OF(out, 64) : TILE_OF(out, 32))(out, __VA_ARGS__)
    #define EACH(n) _Pragma("GCC ivdep") for (npy_intp j = 0; j < n; j++)
    #else
    #define has_tiles() 0
    #define add_tile(width, ...) (width)
    #define EACH(n) for (npy_intp j = 0; j < n; j++)
    #endif
    /* z = root (x - centre). The arrays never overlap, so EACH spares GCC a check for each row. */
    #define shift(z, root, x, centre, n) EACH(n) (z)[j] = root * ((x)[j] - (centre)[j])
    #define shift_and_add_squares(z, root, x, centre, n, squares) \
        EACH(n) { (z)[j] = root * ((x)[j] - (centre)[j]); squares[j] += (z)[j] * (z)[j]; }
    """
    const unsigned long SOURCE_CHECKSUM
    bint has_tiles() nogil
    int add_tile(...) nogil
    void shift(...) nogil
    void shift_and_add_squares(...) nogil

CHECKSUM = SOURCE_CHECKSUM  # of this file when it was compiled
cdef tuple FLOATS = (cnp.PyArray_DescrFromType(NPY_DOUBLE), cnp.PyArray_DescrFromType(NPY_FLOAT))

cdef struct Settings:  # of one term of the loss, and of the guards
    double scale, weight, mu, small_penalty, nearly_constant, least_pivot


cdef ndarray contiguous(values, int kind):
    return cnp.PyArray_FROM_OTF(values, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef ndarray zeros(int kind, intp count, intp height, intp width):
    if <double> height * width > INT_MAX:
        raise ValueError(f"X needs {height:,} by {width:,} entries, more than LAPACK can count.")
    cdef intp[3] shape = [count, height, width]
    return cnp.PyArray_ZEROS(3, shape, kind, 0)


cdef int precision(ndarray values, int ndim) except -1:
    if values is None or values.ndim != ndim or values.descr.type not in b"df":
        raise ValueError(f"The kernel needs a {ndim}-D array of float32 or float64.")
    return cnp.PyArray_TYPE(values)


cdef void add_gram(char* flag, floating* A, int n, int k, int lda, floating* out,
                   int ldo) noexcept nogil:
    cdef floating one = 1
    if floating is double:
        blas.dsyrk("L", flag, &n, &k, &one, A, &lda, &one, out, &ldo)
    else:
        blas.ssyrk("L", flag, &n, &k, &one, A, &lda, &one, out, &ldo)


cdef void add_block(floating* Z, int n, int D, int M, floating* out, bint tiled) noexcept nogil:
    """out += X'[X, Y], for the n rows Z = [X, Y]. With tiles, its rows are longer by SPARE."""
    cdef floating one = 1
    cdef int width = D + M, stride = width + SPARE, i, j
    if tiled:
        for i in range(0, D, 6):
            j = i
            while j < width:
                j += add_tile(width - j, out + j, stride, 1, n, Z + i, width, 1, Z + j, width)
            out += 6 * stride
    elif floating is double:
        add_gram("N", Z, D, n, width, out, width)
        blas.dgemm("N", "T", &M, &D, &n, &one, Z + D, &width, Z, &width, &one, out + D, &width)
    else:
        add_gram("N", Z, D, n, width, out, width)
        blas.sgemm("N", "T", &M, &D, &n, &one, Z + D, &width, Z, &width, &one, out + D, &width)


cdef void find_centre(floating* X, intp N, intp F, intp* rows, intp n,
                      floating* centre) noexcept nogil:
    """The mean of the first rows. With an intercept, to subtract it only saves digits."""
    cdef intp i, j
    for i in range(min(n, CENTRING_ROWS)):
        for j in range(F if 0 <= rows[i] < N else 0):
            centre[j] += (X[rows[i] * F + j] - centre[j]) / (i + 1)


cdef object sum_rows(floating* X, floating* Y, intp N, intp F, intp M, double* weights, list sets,
                     bint add_intercept, bint checked):
    """Each block of rows is copied as Z = √w ([X, 1, Y] − centre), and its products are added."""
    cdef int kind = NPY_DOUBLE if floating is double else NPY_FLOAT
    cdef intp D = F + add_intercept, width = D + M, stride = width + SPARE
    cdef intp i, j, k, n, row, count = 0
    cdef bint tiled = has_tiles() and (width <= TILED_WIDTH or N <= ONE_CORE // width // width)
    cdef intp block = TILED_ROWS if tiled else min(N, max(min(D, 256), BLAS_ENTRIES // width))
    cdef ndarray tables = zeros(kind, len(sets), D + 1, width), rows
    cdef ndarray room = zeros(kind, 2 + block + tiled * (D + 6), 1, stride)
    cdef floating* centre = <floating*> room.data
    cdef floating* squares = centre + stride  # of one block, so that long sums keep their digits
    cdef floating* Z = squares + stride
    cdef floating* tiles = Z + block * stride
    cdef floating root
    cdef double total, size
    for k in range(len(sets)):
        rows = contiguous(sets[k], NPY_INTP)
        n, numbers, table = rows.size, <intp*> rows.data, <floating*> PyArray_GETPTR2(tables, k, 0)
        with nogil:
            if add_intercept and k == 0:
                find_centre(X, N, F, numbers, n, centre)
                find_centre(Y, N, M, numbers, n, centre + D)
            total = size = 0
            for i in range(n):
                row, z = numbers[i], Z + count * width
                if not 0 <= row < N:
                    raise IndexError(f"There is no row {row} among {N}.")
                total += weights[row] if weights else 1
                root = sqrt(weights[row]) if weights else 1
                shift(z, root, X + row * F, centre, F)
                z[F] = root  # the first target takes this place if we add no intercept
                shift_and_add_squares(z + D, root, Y + row * M, centre + D, M, squares)
                count += 1
                if count == block or i == n - 1:
                    add_block(Z, count, D, M, tiles if tiled else table, tiled)
                    for j in range(M):
                        table[D * width + D + j] += squares[j]
                        squares[j] = 0
                    count = 0
            for i in range(tiled * D):
                memcpy(table + i * width + i, tiles + i * stride + i, (width - i) * sizeof(root))
                memset(tiles + i * stride, 0, stride * sizeof(root))  # for the next set
            table[D * width] = total
            for j in range(width):
                size += table[min(j, D) * width + j]
        if checked and not (n and isfinite(size)):
            return None
    return tables


cpdef sums(ndarray X, ndarray Y, weights, list sets, bint intercept=False, bint checked=False):
    """The table of `Sums` for each set of rows. If `checked`, None unless all are finite."""
    cdef int kind = precision(X, 2)
    cdef ndarray own = None if weights is None else contiguous(weights, NPY_DOUBLE)
    cdef double* w = NULL if own is None else <double*> own.data
    cdef intp N = len(X), F = X.shape[1], M = Y.shape[1] if precision(Y, 2) == kind else 0
    if len(Y) != N or (w and own.size != N) or min(F, M) < 1:
        raise ValueError("X and Y need one precision, some columns, and the weights' length.")
    X, Y = contiguous(X, kind), contiguous(Y, kind)
    if kind == NPY_DOUBLE:
        return sum_rows(<double*> X.data, <double*> Y.data, N, F, M, w, sets, intercept, checked)
    return sum_rows(<float*> X.data, <float*> Y.data, N, F, M, w, sets, intercept, checked)


def of_others(const floating[:, :, ::1] tables):
    """For each table, the sum of all the others."""
    cdef intp K = len(tables), size = tables.shape[1] * tables.shape[2], i, k
    cdef ndarray others = zeros(precision(tables.base, 3), K, tables.shape[1], tables.shape[2])
    cdef const floating* own = &tables[0, 0, 0]
    cdef floating* out = <floating*> others.data
    with nogil:
        for i in range(size, K * size):  # each gets the sum of those before it
            out[i] = out[i - size] + own[i - size]
        for k in reversed(range(1, K)):  # and of those after it, which the first collects
            for i in range(size):
                out[k * size + i] += out[i]
                out[i] += own[k * size + i]
    return others


cdef void substitute(floating* T, intp down, intp across, int D, floating* B, intp stride,
                     int width) noexcept nogil:
    """B = T'⁻¹ B, for an upper triangle T of any strides. With T as B, this factors it."""
    cdef intp i, j, r, start
    cdef floating entry
    for i in range(D):
        row, column = B + i * stride, T + i * across
        j = start = i if B == T else 0
        while i % 6 == 0 and j < width:  # the next six rows lose the parts of all those above
            j += add_tile(width - j, row + j, stride, -1, i, column, down, across, B + j, stride)
        for r in range(i - i % 6, i):
            entry = column[r * down]
            for j in range(start, width):
                row[j] -= entry * B[r * stride + j]
        entry = 1 / (sqrt(column[i * down]) if B == T else column[i * down])
        for j in range(start, width):
            row[j] *= entry


cdef void solve(floating* L, int stride, int D, floating* B, int M, bint tiled) noexcept nogil:
    """B = (L L')⁻¹ B, for B of shape (D, M). `L` holds L', and the rows of both are padded."""
    cdef floating one = 1
    cdef intp last = <intp> (D - 1) * stride
    if tiled:  # to substitute backwards is to do so forwards, with the rows and columns reversed
        substitute(L, stride, 1, D, B, stride, M)
        substitute(L + last + D - 1, -1, -stride, D, B + last, -stride, M)
    elif floating is double:
        blas.dtrsm("R", "L", "T", "N", &M, &D, &one, L, &stride, B, &stride)
        blas.dtrsm("R", "L", "N", "N", &M, &D, &one, L, &stride, B, &stride)
    else:
        blas.strsm("R", "L", "T", "N", &M, &D, &one, L, &stride, B, &stride)
        blas.strsm("R", "L", "N", "N", &M, &D, &one, L, &stride, B, &stride)


cdef double add_split(floating* train, floating* valid, int F, int D, int M, double* lambdas,
                      Settings given, floating* L, double* grad) noexcept nogil:
    """One split's part of one term of the loss, or NaN if a guard of the general path must act."""
    cdef int width = D + M, stride = D + 2 * M + 3 * SPARE, failed = 0
    cdef bint tiled = has_tiles() and D <= ONE_CORE // width // width
    cdef intp i, m
    cdef floating* coef = L + D + SPARE
    cdef floating* adjoint = coef + M + SPARE  # first X_V'Y_V, then X_V'R, and at last U
    cdef floating one = 1, minus = -1
    cdef double n_train = train[D * width], n_valid = valid[D * width], squares = 0, shrinkage = 0
    for i in range(D):
        memcpy(L + i * stride + i, train + i * width + i, (D - i) * sizeof(floating))
        memcpy(coef + i * stride, train + i * width + D, M * sizeof(floating))
        memcpy(adjoint + i * stride, valid + i * width + D, M * sizeof(floating))
        penalty = given.scale * lambdas[i] * lambdas[i] if i < F else 0
        L[i * stride + i] += n_train * penalty
        mean_square = (train[i * width + i] + valid[i * width + i]) / (n_train + n_valid)
        if i < F < D and penalty < given.small_penalty * mean_square:
            variance = train[i * width + i] / n_train - (train[i * width + F] / n_train) ** 2
            if variance < given.nearly_constant * mean_square:
                return NAN
    if tiled:
        substitute(L, stride, 1, D, L, stride, D)
    elif floating is double:
        lapack.dpotrf("L", &D, L, &stride, &failed)
    else:
        lapack.spotrf("L", &D, L, &stride, &failed)
    for i in range(D):
        size = train[i * width + i] + (n_train * given.scale * lambdas[i] ** 2 if i < F else 0)
        if failed or not given.least_pivot * size < L[i * stride + i] ** 2 <= 2 * size:
            return NAN
    solve(L, stride, D, coef, M, tiled)
    if floating is double:
        blas.dsymm("R", "L", &M, &D, &one, valid, &width, coef, &stride, &minus, adjoint, &stride)
    else:
        blas.ssymm("R", "L", &M, &D, &one, valid, &width, coef, &stride, &minus, adjoint, &stride)
    for m in range(M):
        squares += valid[D * width + D + m]
    of_slope = n_train * given.scale * given.weight / n_valid
    for i in range(D):
        of_coef = n_train * given.mu * lambdas[i] ** 2 if i < F else 0
        theta, u = coef + i * stride, adjoint + i * stride
        for m in range(M):
            squares += <double> theta[m] * (u[m] - valid[i * width + D + m])
            u[m] = of_slope * u[m] + of_coef * theta[m]
    solve(L, stride, D, adjoint, M, tiled)
    for i in range(F):
        for m in range(i * stride, i * stride + M):
            grad[i] += lambdas[i] * (given.mu * coef[m] - 2 * adjoint[m]) * coef[m]
            shrinkage += (lambdas[i] * coef[m]) ** 2
        if not isfinite(grad[i]):
            return NAN
    return (given.weight * fabs(squares) / n_valid + given.mu * shrinkage) / 2


def value_and_grad(ndarray train, ndarray valid, bint intercept, terms, limits, lambdas):
    """The loss and its gradient, from each split's sums. λ lacks the intercept's zero."""
    cdef int kind = precision(train, 3)
    cdef intp D = train.shape[1] - 1, F = D - intercept, M = train.shape[2] - D, k
    if precision(valid, 3) != kind or not cnp.PyArray_SAMESHAPE(train, valid) or min(F, M) < 1:
        raise ValueError("The training and validation sums must be tables of the same kind.")
    if type(lambdas) is not ndarray or lambdas.shape != (F,) or lambdas.dtype.kind != "f":
        return None
    train, valid = contiguous(train, kind), contiguous(valid, kind)
    cdef ndarray own = contiguous(lambdas, NPY_DOUBLE)
    cdef ndarray grad = cnp.PyArray_ZEROS(1, own.shape, NPY_DOUBLE, 0)
    # The factor, Θ and U lie side by side, with margins all round for the tiles to touch.
    cdef ndarray room = zeros(kind, 1, 6 + D + 6, D + 2 * M + 3 * SPARE)
    cdef Settings given
    cdef double loss = 0
    given.small_penalty, given.nearly_constant, given.least_pivot = limits
    for given.scale, given.weight, given.mu in terms:
        with nogil:
            for k in range(train.shape[0]):
                T, V = PyArray_GETPTR2(train, k, 0), PyArray_GETPTR2(valid, k, 0)
                if isfinite(loss) and kind == NPY_DOUBLE:
                    loss += add_split(<double*> T, <double*> V, F, D, M, <double*> own.data, given,
                                      <double*> PyArray_GETPTR2(room, 0, 6), <double*> grad.data)
                elif isfinite(loss):
                    loss += add_split(<float*> T, <float*> V, F, D, M, <double*> own.data, given,
                                      <float*> PyArray_GETPTR2(room, 0, 6), <double*> grad.data)
    return (train.dtype.type(loss), contiguous(grad, kind)) if isfinite(loss) else None


cdef list covering_sets(list pairs, intp N, intp D):
    """Copies of the training sets, if tall, then of the validation sets, if all rows occur."""
    cdef ndarray rows, is_listed = zeros(cnp.NPY_BOOL, 1, 1, N)
    cdef char* marks = is_listed.data
    cdef intp row, K = len(pairs)
    cdef list sets = []
    if not all([type(pair) in (tuple, list) and len(pair) == 2 for pair in pairs]):
        return None
    for given in [pair[0] for pair in pairs] + [pair[1] for pair in pairs]:
        if type(given) is not ndarray or given.ndim != 1 or not cnp.PyArray_ISSIGNED(given):
            return None
        rows = contiguous(cnp.PyArray_Copy(given), NPY_INTP)
        numbers = <intp*> rows.data
        for row in numbers[:rows.shape[0]]:
            if not 0 <= row < N:
                return None
            marks[row] = True
        sets.append(rows)
    return sets if memchr(marks, False, N) == NULL and min(map(len, sets[:K])) >= D else None


def small_problem(X, Y, cv, bint intercept):
    """From a user's own arguments: the training sums, the validation sums, and a copy of `cv`.

    It takes small, tall, finite arrays of one precision, with a count or a list of pairs for `cv`.
    To read those in Python would take several times as long as their gradient.
    """
    if not (type(X) is type(Y) is ndarray and X.ndim == 2 and Y.ndim in (1, 2) and X.size):
        return None
    if not (X.dtype == Y.dtype and X.dtype in FLOATS and len(Y) == len(X) and Y.size):
        return None
    cdef intp N = len(X), D = X.shape[1] + intercept, M = Y.size // N, k
    cdef bint is_count = type(cv) is int and 1 < cv < N
    cdef intp K = cv if is_count else len(cv) if type(cv) is list else 0
    # Several pairs count for more than their rows, since the general path looks for a partition.
    cdef double n_rows = N if is_count else <double> N * K * K
    if not K or N < 2 * D or (n_rows + K * D) * D * (D + M) > SMALL_PROBLEM:
        return None
    if is_count:  # the larger folds come first, as in `KFold`
        starts = [k * (N // K) + min(k, N % K) for k in range(K + 1)]
        sets = [cnp.PyArray_Arange(starts[k], starts[k + 1], 1, NPY_INTP) for k in range(K)]
    else:
        sets = covering_sets(cv, N, D)
    tables = sets and sums(X, Y.reshape(N, M), None, sets, intercept, checked=True)
    if tables is None:
        return None
    if is_count:
        return of_others(tables), tables, cv
    return tables[:K], tables[K:], list(zip(sets[:K], sets[K:]))


def scaled_gram(const floating[:, ::1] X, const floating[::1] scales):
    """X Diag(scales²) X'. It scales a panel of columns at a time, and not a whole copy of X."""
    cdef intp N = X.shape[0], D = X.shape[1], start = 0, width, i, j
    if len(scales) != D or not N:
        raise ValueError("X needs some rows, and a scale for each column.")
    cdef int kind = NPY_DOUBLE if floating is double else NPY_FLOAT
    cdef intp most = min(D, max(256, PANEL_BYTES // (N * X.itemsize)))
    cdef ndarray out = zeros(kind, 1, N, N), room = cnp.PyArray_EMPTY(1, [N * most], kind, 0)
    cdef floating* panel = <floating*> room.data
    with nogil:
        while start < D:
            width = min(most, D - start)
            for i in range(N):
                for j in range(width):
                    panel[i * width + j] = X[i, start + j] * scales[start + j]
            add_gram("T", panel, N, width, width, <floating*> out.data, N)
            start += width
    return out[0]
