/* Products with a kernel, computed or stored, in the precision that _tiles.h has set. */

INLINE int R(entry_bytes)(int type) {
    return type == REAL ? sizeof(real) : type == FIXED_32 ? 4 : 2;
}

INLINE real R(entry)(int type, const char *row, ptrdiff_t j) {
    if (type == REAL) return ((const real *)row)[j];
    return type == FIXED_32 ? ((const int32_t *)row)[j] : ((const uint16_t *)row)[j];
}

INLINE rvec R(entries)(int type, const char *row, ptrdiff_t j) {
    if (type == REAL) return R(load)((const real *)row + j);
    if (type == FIXED_32) return R(load_int)((const int32_t *)row + j);
#if IS_SINGLE
    return R(load_short)((const uint16_t *)row + j);
#else
    rvec value;
    for (int l = 0; l < LENGTH; l++) value[l] = ((const uint16_t *)row)[j + l];
    return value;
#endif
}

/* Add the product with a group of rows, whose weights start at `first`, to `sums`. The
 * rows `next`, if there are any, are fetched from memory meanwhile. */
INLINE void R(add_group)(int type, const char **row, const char **next, ptrdiff_t length,
                         const Side *side, ptrdiff_t first, real *restrict sums,
                         ptrdiff_t sums_stride) {
    const real *restrict weights = (const real *)side->weights + first;
    const ptrdiff_t n_targets = side->n_targets, stride = side->weights_stride;
    ptrdiff_t j = 0;
    for (; j + 2 * LENGTH <= length; j += 2 * LENGTH) {
        rvec value[GROUP][2];
        UNROLL for (int r = 0; r < GROUP; r++) {
            ptrdiff_t offset = j * R(entry_bytes)(type);
            for (int line = 0; next && line < 2 * LENGTH * R(entry_bytes)(type); line += 64)
                __builtin_prefetch(next[r] + offset + line, 0, 2);
            value[r][0] = R(entries)(type, row[r], j);
            value[r][1] = R(entries)(type, row[r], j + LENGTH);
        }
        for (ptrdiff_t t = 0; t < n_targets; t++) {
            real *at = sums + t * sums_stride + j;
            rvec left = R(load)(at), right = R(load)(at + LENGTH);
            UNROLL for (int r = 0; r < GROUP; r++) {
                left += weights[t * stride + r] * value[r][0];
                right += weights[t * stride + r] * value[r][1];
            }
            R(store)(at, left);
            R(store)(at + LENGTH, right);
        }
    }
    for (; j < length; j++)
        for (ptrdiff_t t = 0; t < n_targets; t++)
            for (int r = 0; r < GROUP; r++)
                sums[t * sums_stride + j] += weights[t * stride + r] * R(entry)(type, row[r], j);
}

/* After the group at `first`, move `sums` into the output's columns if that is due. */
static TARGET void R(flush)(const Side *side, ptrdiff_t first, ptrdiff_t n_rows, real *sums,
                            ptrdiff_t sums_stride, ptrdiff_t column, ptrdiff_t length) {
    ptrdiff_t done = first + GROUP;
    if (done < n_rows && !(IS_SINGLE && done % ROWS_PER_SUM == 0)) return;
    for (ptrdiff_t t = 0; t < side->n_targets; t++) {
        double *restrict out = side->out + t * side->out_stride + column;
        const double scale = side->scales[t];
        real *restrict sum = sums + t * sums_stride;
        for (ptrdiff_t j = 0; j < length; j++) out[j] += scale * sum[j];
        memset(sum, 0, sums_stride * sizeof(real));
    }
}

/* Add the products of a tile's `count` rows with the weights of its columns to `out`. */
INLINE void R(add_transposed)(const real *tile, ptrdiff_t count, const Side *side,
                              ptrdiff_t column, double *out) {
    for (ptrdiff_t t = 0; t < side->n_targets; t++) {
        const real *weights = (const real *)side->weights + t * side->weights_stride + column;
        rvec sum[GROUP];
        UNROLL for (int r = 0; r < GROUP; r++) sum[r] = R(splat)(0);
        for (int j = 0; j < STRIP; j += LENGTH)
            UNROLL for (int r = 0; r < GROUP; r++)
                sum[r] += R(load)(weights + j) * R(load)(tile + r * STRIP + j);
        UNROLL for (int r = 0; r < GROUP; r++)
            if (r < count) out[t * side->out_stride + r] += side->scales[t] * R(sum)(sum[r]);
    }
}

/* Copy a tile to memory. The place starts on a cache line, and is not read first. */
INLINE void R(keep)(const real *tile, real *place) {
    for (int j = 0; j < GROUP * STRIP; j += LENGTH)
        ISA(stream)((double *)(place + j), ISA(load)((const double *)(tile + j)));
}

/* One part of the products with K(a, b), which use each entry as it is computed. */
static TARGET void R(multiply_pairs)(void *job, ptrdiff_t part, int member) {
    const Pairs *p = job;
    const Side *backward = &p->backward;
    real *tile = (real *)(p->scratch + member * p->scratch_bytes), *strip = tile + GROUP * STRIP;
    real *sums = strip + p->n_features * STRIP;
    const char *row[GROUP];
    for (int r = 0; r < GROUP; r++) row[r] = (const char *)(tile + r * STRIP);
    memset(sums, 0, p->forward.n_targets * TILE_BYTES);
    ptrdiff_t stop = MIN((part + 1) * p->part_length, p->n_b);
    ptrdiff_t height = (p->n_a + GROUP - 1) / GROUP * GROUP;
    for (ptrdiff_t first = part * p->part_length; first < stop; first += STRIP) {
        ptrdiff_t count = MIN(STRIP, stop - first);
        R(transpose)(p, first, count, strip);
        for (ptrdiff_t i = 0; i < p->n_a; i += GROUP) {
            R(make_tile)(p, i, strip, tile);
            if (p->entries) R(keep)(tile, (real *)p->entries + first * height + i * STRIP);
            if (p->forward.out) {
                R(add_group)(REAL, row, NULL, STRIP, &p->forward, i, sums, STRIP);
                R(flush)(&p->forward, i, p->n_a, sums, STRIP, first, count);
            }
            if (!backward->out) continue;
            double *out = backward->out + part * backward->n_targets * backward->out_stride;
            R(add_transposed)(tile, p->n_a - i, backward, first, out + i);
        }
    }
    if (p->entries) ISA(end_streams)();
}

INLINE void R(multiply_stored_as)(int type, const StoredRows *m, ptrdiff_t part, real *sums) {
    ptrdiff_t strip = part / m->parts_per_strip, start = part % m->parts_per_strip * m->part_length;
    ptrdiff_t column = strip * m->width + start, bytes = R(entry_bytes)(type);
    ptrdiff_t length = MIN(m->part_length, MIN(m->width - start, m->n_columns - column));
    if (length <= 0) return;
    const char *corner = m->values + (strip * m->height * m->width + start) * bytes;
    /* The extra cache line keeps the targets' sums out of each other's cache sets. */
    ptrdiff_t sums_stride = m->part_length + 64 / sizeof(real);
    memset(sums, 0, m->forward.n_targets * sums_stride * sizeof(real));
    for (ptrdiff_t i = 0; i < m->n_rows; i += GROUP) {
        const char *row[2 * GROUP];
        for (int r = 0; r < 2 * GROUP; r++)
            row[r] = corner + m->rows[MIN(i + r, m->n_rows - 1)] * m->width * bytes;
        R(add_group)(type, row, row + GROUP, length, &m->forward, i, sums, sums_stride);
        R(flush)(&m->forward, i, m->n_rows, sums, sums_stride, column, length);
    }
}

/* One part of a product with stored rows. */
static TARGET void R(multiply_stored)(void *job, ptrdiff_t part, int member) {
    const StoredRows *m = job;
    real *sums = (real *)(m->scratch + member * m->scratch_bytes);
    switch (m->type) {
        case REAL: R(multiply_stored_as)(REAL, m, part, sums); break;
        case FIXED_32: R(multiply_stored_as)(FIXED_32, m, part, sums); break;
        default: R(multiply_stored_as)(FIXED_16, m, part, sums);
    }
}
