/* Products of chosen rows of a matrix with a few vectors, accumulated in float64.
 * simd.h compiles this file once for each instruction set.
 */
#ifndef ROWS_H
#define ROWS_H
enum { DOUBLE, FLOAT, FIXED }; /* FIXED is int32, as in the kernel cache. */

typedef struct {
    const char *data;
    int type;
    ptrdiff_t stride; /* bytes from one row to the next */
    const ptrdiff_t *rows;
    ptrdiff_t n_rows, n_columns;
} Rows;

/* The number of rows that are read together, which is enough to keep memory busy. */
#define GROUP 8
/* The most vectors that share one reading of a group, with their sums in registers. */
#define MAX_TARGETS 5
/* How far ahead each row is prefetched. */
#define PREFETCH_BYTES 512
/* Passing the type as a constant lets the compiler make one loop for each type. */
#define FOR_TYPE(type, call, ...)                     \
    switch (type) {                                   \
        case DOUBLE: call(DOUBLE, __VA_ARGS__); break; \
        case FLOAT: call(FLOAT, __VA_ARGS__); break;   \
        default: call(FIXED, __VA_ARGS__);             \
    }

static inline double entry(int type, const char *row, ptrdiff_t j) {
    if (type == DOUBLE) return ((const double *)row)[j];
    if (type == FLOAT) return ((const float *)row)[j];
    return ((const int32_t *)row)[j];
}

/* Point `row` at a group of rows, and return how many there are. A short last group is
 * filled up with its first row, so that the loops need no special case. */
static inline int find_group(const Rows *m, ptrdiff_t first, const char **row) {
    int count = m->n_rows - first < GROUP ? (int)(m->n_rows - first) : GROUP;
    for (int r = 0; r < GROUP; r++)
        row[r] = m->data + m->stride * m->rows[first + (r < count ? r : 0)];
    return count;
}
#endif

INLINE vec ISA(entries)(int type, const char *row, ptrdiff_t j) {
    return type == DOUBLE  ? ISA(load)((const double *)row + j)
           : type == FLOAT ? ISA(load_float)((const float *)row + j)
                           : ISA(load_int)((const int32_t *)row + j);
}

INLINE void ISA(add_group)(int type, int n_targets, const char **row,
                           const double (*restrict weight)[GROUP], double *restrict out,
                           ptrdiff_t out_stride, ptrdiff_t j, ptrdiff_t stop) {
    for (; j + WIDTH <= stop; j += WIDTH) {
        vec total[MAX_TARGETS];
        UNROLL for (int t = 0; t < n_targets; t++)
            total[t] = ISA(load)(out + t * out_stride + j);
        UNROLL for (int r = 0; r < GROUP; r++) {
            vec value = ISA(entries)(type, row[r], j);
            __builtin_prefetch(row[r] + j * (type == DOUBLE ? 8 : 4) + PREFETCH_BYTES);
            UNROLL for (int t = 0; t < n_targets; t++) total[t] += weight[t][r] * value;
        }
        UNROLL for (int t = 0; t < n_targets; t++)
            ISA(store)(out + t * out_stride + j, total[t]);
    }
    for (; j < stop; j++)
        for (int t = 0; t < n_targets; t++)
            for (int r = 0; r < GROUP; r++)
                out[t * out_stride + j] += weight[t][r] * entry(type, row[r], j);
}

INLINE void ISA(add_rows_of)(int type, const Rows *m, const double *weights, ptrdiff_t stride,
                             ptrdiff_t n_targets, double *out, ptrdiff_t out_stride) {
    /* With many targets, keep a strip of `out` in cache while the rows pass over it. */
    ptrdiff_t strip = n_targets <= 2 ? 16384 : n_targets <= 16 ? 2048 : 512;
    for (ptrdiff_t start = 0; start < m->n_columns; start += strip) {
        ptrdiff_t stop = start + strip < m->n_columns ? start + strip : m->n_columns;
        for (ptrdiff_t i = 0; i < m->n_rows; i += GROUP) {
            const char *row[GROUP];
            int count = find_group(m, i, row);
            for (ptrdiff_t t = 0; t < n_targets; t += MAX_TARGETS) {
                double weight[MAX_TARGETS][GROUP], *part = out + t * out_stride;
                int k = n_targets - t < MAX_TARGETS ? (int)(n_targets - t) : MAX_TARGETS;
                for (int u = 0; u < k; u++)
                    for (int r = 0; r < GROUP; r++)
                        weight[u][r] = r < count ? weights[(t + u) * stride + i + r] : 0;
#define ADD(k) ISA(add_group)(type, k, row, weight, part, out_stride, start, stop)
                switch (k) {
                    case 1: ADD(1); break;
                    case 2: ADD(2); break;
                    case 3: ADD(3); break;
                    case 4: ADD(4); break;
                    default: ADD(5);
                }
#undef ADD
            }
        }
    }
}

/* out[t] += weights[t] @ matrix[rows], where the weights' rows are `stride` apart */
static TARGET void ISA(add_rows)(const Rows *m, const double *weights, ptrdiff_t stride,
                                 ptrdiff_t n_targets, double *out, ptrdiff_t out_stride) {
    FOR_TYPE(m->type, ISA(add_rows_of), m, weights, stride, n_targets, out, out_stride)
}

INLINE void ISA(dot_rows_of)(int type, const Rows *m, const double *vectors,
                             ptrdiff_t n_targets, double *out, ptrdiff_t out_stride) {
    for (ptrdiff_t i = 0; i < m->n_rows; i += GROUP) {
        const char *row[GROUP], *next[GROUP];
        int count = find_group(m, i, row);
        /* Short rows end before the processor starts to prefetch them by itself, so the
         * next group is prefetched instead. */
        find_group(m, i + GROUP < m->n_rows ? i + GROUP : i, next);
        if (m->n_columns > 1024)
            for (int r = 0; r < GROUP; r++) next[r] = row[r] + PREFETCH_BYTES;
        for (ptrdiff_t t = 0; t < n_targets; t++) {
            const double *vector = vectors + t * m->n_columns;
            vec total[GROUP] = {0};
            double sums[GROUP];
            ptrdiff_t j = 0;
            for (; j + WIDTH <= m->n_columns; j += WIDTH) {
                vec value = ISA(load)(vector + j);
                UNROLL for (int r = 0; r < GROUP; r++) {
                    if (t == 0) __builtin_prefetch(next[r] + j * (type == DOUBLE ? 8 : 4));
                    total[r] += value * ISA(entries)(type, row[r], j);
                }
            }
            UNROLL for (int r = 0; r < GROUP; r++) sums[r] = ISA(sum)(total[r]);
            for (; j < m->n_columns; j++)
                UNROLL for (int r = 0; r < GROUP; r++)
                    sums[r] += vector[j] * entry(type, row[r], j);
            for (int r = 0; r < count; r++) out[t * out_stride + i + r] = sums[r];
        }
    }
}

/* out[t] = matrix[rows] @ vectors[t] */
static TARGET void ISA(dot_rows)(const Rows *m, const double *vectors, ptrdiff_t n_targets,
                                 double *out, ptrdiff_t out_stride) {
    FOR_TYPE(m->type, ISA(dot_rows_of), m, vectors, n_targets, out, out_stride)
}

INLINE void ISA(copy_strip)(int type, int to_float32, const Rows *m, ptrdiff_t start,
                            ptrdiff_t width, const double *restrict factors, char *restrict out) {
    ptrdiff_t size = type == DOUBLE ? 8 : 4;
    for (ptrdiff_t i = 0; i < m->n_rows; i++) {
        const char *row = m->data + m->stride * m->rows[i] + start * size;
        const char *next = m->data + m->stride * m->rows[i + (i + 1 < m->n_rows)] + start * size;
        float *as_float = (float *)out + i * width;
        double *as_double = (double *)out + i * width;
        ptrdiff_t j = 0;
        for (; j + WIDTH <= width; j += WIDTH) {
            typedef float float_vec __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
            vec value = ISA(entries)(type, row, j) * ISA(load)(factors + j);
            __builtin_prefetch(next + j * size);
            if (to_float32) *(float_vec *)(as_float + j) = __builtin_convertvector(value, float_vec);
            else ISA(store)(as_double + j, value);
        }
        for (; j < width; j++) {
            if (to_float32) as_float[j] = (float)(entry(type, row, j) * factors[j]);
            else as_double[j] = entry(type, row, j) * factors[j];
        }
    }
}

/* out = matrix[rows, start : start + width] * factors, in float32 or float64 */
static TARGET void ISA(gather_strip)(const Rows *m, ptrdiff_t start, ptrdiff_t width,
                                     const double *factors, int to_float32, char *out) {
    if (to_float32) FOR_TYPE(m->type, ISA(copy_strip), 1, m, start, width, factors, out)
    else FOR_TYPE(m->type, ISA(copy_strip), 0, m, start, width, factors, out)
}
