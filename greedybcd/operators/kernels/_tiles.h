/* The compiled kernels and their products. simd.h compiles this file once for each
 * instruction set, and it includes the loops once for each precision.
 *
 * The loops compute in `real`, on vectors `rvec` of LENGTH numbers. They write R(name)
 * for their functions, and for those of simd_vector.h or simd_float.h.
 */
#ifndef TILES_H
#define TILES_H
/* Points come scaled, so that with r the distance and s = r^2:
 *   RBF exp(-s), LAPLACIAN exp(-r) in the 1-norm, MATERN_1 exp(-r),
 *   MATERN_3 (1 + r) exp(-r), MATERN_5 (1 + r + s / 3) exp(-r),
 *   POLYNOMIAL (inner product + constant)^degree. */
enum { RBF, LAPLACIAN, MATERN_1, MATERN_3, MATERN_5, POLYNOMIAL };
/* How entries are held: as `real`, or in the fixed point of the cache. */
enum { REAL, FIXED_32, FIXED_16 };

/* The rows that are worked on together. Two vectors of each fill AVX2's registers. */
#define GROUP 6
/* The bytes of each row in a tile of a fused kernel, which stays in the nearest cache. */
#define TILE_BYTES 512
/* Sums in float32 are moved into float64 after this many rows. */
#define ROWS_PER_SUM (10 * GROUP)
#define MIN(a, b) ((a) < (b) ? (a) : (b))

typedef struct {
    int kind, degree;
    double constant;
} Formula;

/* One side of a product, out[t] += scales[t] * (weights[t] @ entries). */
typedef struct {
    const void *weights; /* `real`, with rows that are padded with zeros */
    const double *scales;
    double *out;
    ptrdiff_t n_targets, weights_stride, out_stride;
} Side;

/* Work on K(a, b), in parts of `part_length` points of b. */
typedef struct {
    Formula formula;
    const void *a, *b;       /* points, one to a row */
    const ptrdiff_t *chosen; /* the rows of b that are meant, or NULL for the first ones */
    ptrdiff_t n_a, n_b, n_features, part_length;
    /* Where `fill` writes, by rows. If it is set, a product keeps its tiles there: strip
     * after strip, each of them padded to whole groups of rows. */
    void *entries;
    /* The products with weights on a and on b, each of them if its `out` is set.
     * Each part has an output of its own for the second. */
    Side forward, backward;
    char *scratch;
    ptrdiff_t scratch_bytes; /* for each thread */
} Pairs;

/* A product with some rows of a matrix, which is held as strips of `width` columns. */
typedef struct {
    const char *values;
    int type;
    const ptrdiff_t *rows;
    ptrdiff_t n_rows, height, width, n_columns, part_length, parts_per_strip;
    Side forward;
    char *scratch;
    ptrdiff_t scratch_bytes;
} StoredRows;
#endif

#include "simd_float.h"

#define IS_SINGLE 0
#define real double
#define rvec vec
#define rivec ivec
#define LENGTH WIDTH
#define R(name) ISA(name)
#include "_tile_values.h"
#include "_tile_products.h"
#undef IS_SINGLE
#undef real
#undef rvec
#undef rivec
#undef LENGTH
#undef R

#define IS_SINGLE 1
#define real float
#define rvec fvec
#define rivec fivec
#define LENGTH (2 * WIDTH)
#define R(name) ISA(name##_f)
#include "_tile_values.h"
#include "_tile_products.h"
#undef IS_SINGLE
#undef real
#undef rvec
#undef rivec
#undef LENGTH
#undef R
