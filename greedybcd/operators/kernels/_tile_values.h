/* Kernel values, in the precision that _tiles.h has set. */

/* The points of b that are handled together, and so the width of a tile. */
#undef STRIP
#define STRIP (TILE_BYTES / (int)sizeof(real))
/* The vectors that are worked on together. Each term of a polynomial waits for the
 * previous one, and the processor fills that time with the other vectors. */
#undef LANES
#define LANES (WIDTH == 8 ? 8 : 4)

/* Replace each r of LANES vectors by exp(-r) = 2^n exp(x), where |x| <= log(2) / 2.
 * Adding `rounder` rounds to the integer n, and leaves the exponent field of 2^n in the
 * lowest bits. No r exceeds LARGEST_EXPONENT. There float64 gives zero, and float32 a
 * negligible value whose products with weights are still not subnormal, which is slow. */
#undef LARGEST_EXPONENT
#if IS_SINGLE
#define LARGEST_EXPONENT 40
INLINE void R(decay)(rvec *r) {
    /* The polynomial of degree 5 that is nearest to 2^x, with a relative error of 1e-7. */
    static const float series[] = {9.6715126e-3f, 5.5507337e-2f, 2.4022242e-1f, 6.9314698e-1f, 1};
    const float rounder = 0x1.8p23f + 127, log2e = (float)M_LOG2E;
    rvec x[LANES], sum[LANES];
    UNROLL for (int l = 0; l < LANES; l++) {
        rvec shifted = rounder - r[l] * log2e;
        x[l] = (rounder - shifted) - r[l] * log2e;
        r[l] = (rvec)((rivec)shifted << 23);
        sum[l] = R(splat)(1.3264727e-3f);
    }
    UNROLL for (int term = 0; term < 5; term++)
        UNROLL for (int l = 0; l < LANES; l++) sum[l] = sum[l] * x[l] + series[term];
    UNROLL for (int l = 0; l < LANES; l++) r[l] *= sum[l];
}
#else
#define LARGEST_EXPONENT 700
INLINE void R(decay)(rvec *r) {
    /* Taylor's series, to full precision. log(2) is split in two to keep x accurate. */
    static const double series[] = {
        1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720,
        1. / 120,      1. / 24,      1. / 6,      1. / 2,     1.,        1.};
    const double rounder = 0x1.8p52 + 1023;
    rvec x[LANES], sum[LANES];
    UNROLL for (int l = 0; l < LANES; l++) {
        rivec in_range = r[l] < LARGEST_EXPONENT;
        rvec shifted = rounder - r[l] * M_LOG2E, n = rounder - shifted;
        x[l] = (n * 0x1.62e42fee00000p-1 - r[l]) + n * 0x1.a39ef35793c76p-33;
        r[l] = (rvec)(((rivec)shifted & in_range) << 52);
        sum[l] = R(splat)(1. / 479001600);
    }
    UNROLL for (int term = 0; term < 12; term++)
        UNROLL for (int l = 0; l < LANES; l++) sum[l] = sum[l] * x[l] + series[term];
    UNROLL for (int l = 0; l < LANES; l++) r[l] *= sum[l];
}
#endif

INLINE void R(radial)(int kind, real *tile, ptrdiff_t length) {
    for (real *at = tile; at < tile + length; at += LANES * LENGTH) {
        rvec r[LANES], value[LANES];
        UNROLL for (int l = 0; l < LANES; l++) {
            r[l] = R(load)(at + l * LENGTH);
            if (kind >= MATERN_1) r[l] = R(root)(r[l]);
            value[l] = r[l] = R(smaller)(r[l], R(splat)(LARGEST_EXPONENT));
        }
        R(decay)(value);
        UNROLL for (int l = 0; l < LANES; l++) {
            if (kind == MATERN_3) value[l] *= 1 + r[l];
            if (kind == MATERN_5) value[l] *= 1 + r[l] * (1 + r[l] * (real)(1. / 3));
            R(store)(at + l * LENGTH, value[l]);
        }
    }
}

INLINE void R(polynomial)(const Formula *formula, real *tile, ptrdiff_t length) {
    const real constant = (real)formula->constant;
    const int degree = formula->degree;
    for (real *at = tile; at < tile + length; at += LANES * LENGTH) {
        rvec base[LANES], value[LANES];
        UNROLL for (int l = 0; l < LANES; l++)
            value[l] = base[l] = R(load)(at + l * LENGTH) + constant;
        for (int power = 1; power < degree; power++)
            UNROLL for (int l = 0; l < LANES; l++) value[l] *= base[l];
        UNROLL for (int l = 0; l < LANES; l++) R(store)(at + l * LENGTH, value[l]);
    }
}

/* Turn what `compare` finds into kernel values. `length` is a multiple of STRIP. */
static TARGET void R(evaluate)(const Formula *formula, real *tile, ptrdiff_t length) {
    switch (formula->kind) {
        case POLYNOMIAL: R(polynomial)(formula, tile, length); break;
        case MATERN_1: R(radial)(MATERN_1, tile, length); break;
        case MATERN_3: R(radial)(MATERN_3, tile, length); break;
        case MATERN_5: R(radial)(MATERN_5, tile, length); break;
        default: R(radial)(RBF, tile, length);
    }
}

/* Find the squared distances, the distances in the 1-norm or the inner products between
 * a group of points and a transposed strip of them. */
INLINE void R(compare)(int kind, const real **point, const real *strip, ptrdiff_t n_features,
                       real *tile) {
    for (int j = 0; j < STRIP; j += 2 * LENGTH) {
        rvec sum[GROUP][2];
        UNROLL for (int r = 0; r < GROUP; r++) sum[r][0] = sum[r][1] = R(splat)(0);
        for (ptrdiff_t f = 0; f < n_features; f++) {
            const real *at = strip + f * STRIP + j;
            rvec other[2] = {R(load)(at), R(load)(at + LENGTH)};
            UNROLL for (int r = 0; r < GROUP; r++)
                UNROLL for (int l = 0; l < 2; l++) {
                    rvec difference = point[r][f] - other[l];
                    if (kind == POLYNOMIAL) sum[r][l] += point[r][f] * other[l];
                    else if (kind == LAPLACIAN) sum[r][l] += R(magnitude)(difference);
                    else sum[r][l] += difference * difference;
                }
        }
        UNROLL for (int r = 0; r < GROUP; r++)
            UNROLL for (int l = 0; l < 2; l++)
                R(store)(tile + r * STRIP + j + l * LENGTH, sum[r][l]);
    }
}

/* Copy `count` points of b into `strip`, transposed and padded with zeros. */
static TARGET void R(transpose)(const Pairs *p, ptrdiff_t first, ptrdiff_t count, real *strip) {
    if (count < STRIP) memset(strip, 0, p->n_features * TILE_BYTES);
    for (ptrdiff_t j = 0; j < count; j++) {
        ptrdiff_t row = p->chosen ? p->chosen[first + j] : first + j;
        const real *point = (const real *)p->b + row * p->n_features;
        for (ptrdiff_t f = 0; f < p->n_features; f++) strip[f * STRIP + j] = point[f];
    }
}

/* Compute the tile between a strip and the group of a that starts at `first`. A short
 * last group repeats its last point, so that the loops need no special case. */
static TARGET void R(make_tile)(const Pairs *p, ptrdiff_t first, const real *strip, real *tile) {
    const real *point[GROUP];
    for (int r = 0; r < GROUP; r++)
        point[r] = (const real *)p->a + MIN(first + r, p->n_a - 1) * p->n_features;
    switch (p->formula.kind) {
        case POLYNOMIAL: R(compare)(POLYNOMIAL, point, strip, p->n_features, tile); break;
        case LAPLACIAN: R(compare)(LAPLACIAN, point, strip, p->n_features, tile); break;
        default: R(compare)(RBF, point, strip, p->n_features, tile);
    }
    R(evaluate)(&p->formula, tile, GROUP * STRIP);
}

/* entries = K(a, b) */
static TARGET void R(fill)(const Pairs *p) {
    real *tile = (real *)p->scratch, *strip = tile + GROUP * STRIP;
    for (ptrdiff_t first = 0; first < p->n_b; first += STRIP) {
        ptrdiff_t count = MIN(STRIP, p->n_b - first);
        R(transpose)(p, first, count, strip);
        for (ptrdiff_t i = 0; i < p->n_a; i += GROUP) {
            R(make_tile)(p, i, strip, tile);
            for (int r = 0; r < MIN(GROUP, p->n_a - i); r++) {
                real *row = (real *)p->entries + (i + r) * p->n_b + first;
                if (count < STRIP) memcpy(row, tile + r * STRIP, count * sizeof(real));
                else UNROLL for (int j = 0; j < STRIP; j += LENGTH)
                    R(store)(row + j, R(load)(tile + r * STRIP + j));
            }
        }
    }
}

/* Turn one point's inner products into kernel values, given the squared norms. */
static TARGET void R(convert)(const Formula *formula, double norm, const void *norms,
                              void *inner, ptrdiff_t length) {
    /* Below this share of the norms, a distance is rounding error: the points coincide. */
    const real least = IS_SINGLE ? 0x1p-21 : 0x1p-48;
    for (ptrdiff_t first = 0; first < length; first += STRIP) {
        ptrdiff_t count = MIN(STRIP, length - first);
        real padded[STRIP], *row = (real *)inner + first, *tile = row;
        if (formula->kind != POLYNOMIAL)
            for (ptrdiff_t j = 0; j < count; j++) {
                real sum = (real)norm + ((const real *)norms)[first + j];
                real squared = sum - 2 * row[j];
                row[j] = squared > least * sum ? squared : 0;
            }
        if (count < STRIP) tile = memcpy(memset(padded, 0, TILE_BYTES), row, count * sizeof(real));
        R(evaluate)(formula, tile, STRIP);
        if (count < STRIP) memcpy(row, padded, count * sizeof(real));
    }
}
