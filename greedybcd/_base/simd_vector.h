/* Operations on a vector of WIDTH doubles. simd.h includes this once for each width. */

typedef double vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef int64_t ivec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

#if WIDTH == 8
INLINE vec ISA(splat)(double x) { return _mm512_set1_pd(x); }
INLINE vec ISA(root)(vec x) { return _mm512_sqrt_pd(x); }
INLINE vec ISA(smaller)(vec x, vec y) { return _mm512_min_pd(x, y); }
INLINE vec ISA(larger)(vec x, vec y) { return _mm512_max_pd(x, y); }
INLINE vec ISA(load_float)(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
INLINE vec ISA(load_int)(const int32_t *p) {
    return _mm512_cvtepi32_pd(_mm256_loadu_si256((const __m256i *)p));
}
#elif WIDTH == 4
INLINE vec ISA(splat)(double x) { return _mm256_set1_pd(x); }
INLINE vec ISA(root)(vec x) { return _mm256_sqrt_pd(x); }
INLINE vec ISA(smaller)(vec x, vec y) { return _mm256_min_pd(x, y); }
INLINE vec ISA(larger)(vec x, vec y) { return _mm256_max_pd(x, y); }
INLINE vec ISA(load_float)(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
INLINE vec ISA(load_int)(const int32_t *p) {
    return _mm256_cvtepi32_pd(_mm_loadu_si128((const __m128i *)p));
}
#else
INLINE vec ISA(splat)(double x) { return (vec){x, x}; }
INLINE vec ISA(root)(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }
INLINE vec ISA(smaller)(vec x, vec y) {
    return (vec){x[0] < y[0] ? x[0] : y[0], x[1] < y[1] ? x[1] : y[1]};
}
INLINE vec ISA(larger)(vec x, vec y) {
    return (vec){x[0] > y[0] ? x[0] : y[0], x[1] > y[1] ? x[1] : y[1]};
}
INLINE vec ISA(load_float)(const float *p) { return (vec){p[0], p[1]}; }
INLINE vec ISA(load_int)(const int32_t *p) { return (vec){p[0], p[1]}; }
#endif

INLINE vec ISA(load)(const double *p) { return *(const vec *)p; }
INLINE void ISA(store)(double *p, vec x) { *(vec *)p = x; }
INLINE vec ISA(magnitude)(vec x) { return (vec)((ivec)x & INT64_MAX); }

#if WIDTH == 8
INLINE double ISA(sum)(vec x) { return _mm512_reduce_add_pd(x); }
#elif WIDTH == 4
INLINE double ISA(sum)(vec x) {
    __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
    return half[0] + half[1];
}
#else
INLINE double ISA(sum)(vec x) { return x[0] + x[1]; }
#endif

/* Store past the processor's caches, at an address that is a multiple of the vector's
 * size. Other threads see such stores only after `end_streams`. */
#if WIDTH == 8
INLINE void ISA(stream)(double *p, vec x) { _mm512_stream_pd(p, x); }
INLINE void ISA(end_streams)(void) { _mm_sfence(); }
#elif WIDTH == 4
INLINE void ISA(stream)(double *p, vec x) { _mm256_stream_pd(p, x); }
INLINE void ISA(end_streams)(void) { _mm_sfence(); }
#else
INLINE void ISA(stream)(double *p, vec x) { ISA(store)(p, x); }
INLINE void ISA(end_streams)(void) {}
#endif
