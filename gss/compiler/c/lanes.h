/* For kernels in float32: single instructions that GCC does not see in their plain forms. immintrin.h is slow to read. */
#include "vectors.h"

/* `larger` and `smaller` give b where a is NaN. `fetch` gives table[index] in each lane. */
#if defined(__AVX512F__) && !defined(__clang__)
#define ALL_LANES -1
#define USUAL_ROUNDING 4
#define LESS_THAN 1
INLINE f32 larger(f32 a, f32 b) { return __builtin_ia32_maxps512_mask(a, b, a, ALL_LANES, USUAL_ROUNDING); }
INLINE f32 smaller(f32 a, f32 b) { return __builtin_ia32_minps512_mask(a, b, a, ALL_LANES, USUAL_ROUNDING); }
INLINE int any_below(f32 a, f32 b) { return __builtin_ia32_cmpps512_mask(a, b, LESS_THAN, ALL_LANES, USUAL_ROUNDING) != 0; }
INLINE f32 fetch(const float *table, i32 index) {
  return __builtin_ia32_gathersiv16sf(spread(0), table, index, ALL_LANES, sizeof(float));
}
#elif defined(__AVX__) && !defined(__clang__)
INLINE f32 larger(f32 a, f32 b) { return __builtin_ia32_maxps256(a, b); }
INLINE f32 smaller(f32 a, f32 b) { return __builtin_ia32_minps256(a, b); }
INLINE int any_below(f32 a, f32 b) { return __builtin_ia32_movmskps256((f32)(a < b)) != 0; }
INLINE f32 fetch(const float *table, i32 index) { return gather(f32, table, index); }
#else
INLINE f32 larger(f32 a, f32 b) { return pick(a > b, a, b); }
INLINE f32 smaller(f32 a, f32 b) { return pick(a < b, a, b); }
INLINE int any_below(f32 a, f32 b) { return any(a < b); }
INLINE f32 fetch(const float *table, i32 index) { return gather(f32, table, index); }
#endif
