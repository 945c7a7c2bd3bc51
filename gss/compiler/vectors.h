/* Arithmetic on one number from each of LANES trajectories, in the vector extensions of GCC and Clang.
 *
 * A boolean is a mask, with all its bits set for true. NaN passes through every function as it does in JAX. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "xla/ffi/api/c_api.h"

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif
#define WIDEST_VECTOR 16
#define INLINE static inline __attribute__((always_inline))
#define ROUNDING 12582912.0f /* adding 1.5 * 2^23 rounds to a whole number, which is then in the lowest bits */
#define WHOLE 8388608.0f     /* 2^23: every float beyond it is a whole number */
#define INT_RANGE 2147483648.0f /* 2^31: the first float that is too large for an int32_t */
#define LN2_HIGH 0.693359375f /* so few bits that its multiples are exact */
#define LN2_LOW -2.12194440e-4f
#define PI_HIGH 3.140625f /* likewise */
#define PI_LOW 9.67653589793e-4f
#define LOG2_E 1.4426950409f

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));

/* XLA first asks a handler which version of its interface it speaks. Gives whether this call was that question. */
INLINE int answered_version(XLA_FFI_CallFrame *frame) {
  if (!frame->extension_start || frame->extension_start->type != XLA_FFI_Extension_Metadata) return 0;
  XLA_FFI_Metadata *metadata = ((XLA_FFI_Metadata_Extension *)frame->extension_start)->metadata;
  metadata->api_version =
      (XLA_FFI_Api_Version){XLA_FFI_Api_Version_STRUCT_SIZE, NULL, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
  metadata->traits = 0;
  return 1;
}

/* Macros, since inlining thousands of calls is slow. */
#define spread(x) ((float)(x) - (floats){0})
#define spread_int(x) ((int32_t)(x) - (ints){0})
INLINE floats load(const float *from) { floats x; memcpy(&x, from, sizeof x); return x; }
INLINE void store(float *to, floats x) { memcpy(to, &x, sizeof x); }
INLINE ints pick_int(ints mask, ints yes, ints no) { return (mask & yes) | (~mask & no); }
INLINE floats pick(ints mask, floats yes, floats no) { return (floats)pick_int(mask, (ints)yes, (ints)no); }
INLINE floats to_floats(ints x) { return __builtin_convertvector(x, floats); }
/* As in JAX, NaN gives 0 and a number out of range the nearest in range. C leaves both undefined. */
INLINE ints to_ints(floats x) {
  ints inside = __builtin_convertvector(pick((x >= -INT_RANGE) & (x < INT_RANGE), x, spread(0)), ints);
  return pick_int(x >= INT_RANGE, spread_int(INT32_MAX), pick_int(x < -INT_RANGE, spread_int(INT32_MIN), inside));
}
INLINE int64_t within(int64_t i, int64_t last) { return i < 0 ? 0 : i > last ? last : i; }

INLINE int any(ints mask) {
  uint64_t words[LANES / 2], found = 0;
  memcpy(words, &mask, sizeof words);
  for (int i = 0; i < LANES / 2; i++) found |= words[i];
  return found != 0;
}

/* The bound must not be NaN. */
INLINE floats at_least(floats x, floats bound) { return pick(bound > x, bound, x); }
INLINE floats at_most(floats x, floats bound) { return pick(bound < x, bound, x); }
INLINE floats v_max(floats a, floats b) { return pick(b != b, b, at_least(a, b)); }
INLINE floats v_min(floats a, floats b) { return pick(b != b, b, at_most(a, b)); }
INLINE floats v_abs(floats x) { return (floats)((ints)x & INT32_MAX); }
INLINE floats v_sign(floats x) { return pick(x > 0, spread(1), pick(x < 0, spread(-1), x)); }
INLINE floats with_sign_of(floats x, floats size) { return (floats)(((ints)x & INT32_MIN) | (ints)size); }

/* To the nearest whole number, and to the even one on a tie. */
INLINE floats v_rint(floats x) {
  return pick(v_abs(x) < WHOLE, with_sign_of(x, (v_abs(x) + WHOLE) - WHOLE), x);
}
INLINE floats v_floor(floats x) { floats near = v_rint(x); return pick(near > x, near - 1, near); }
INLINE floats v_ceil(floats x) { return -v_floor(-x); }

INLINE floats v_sqrt(floats x) {
  float lanes[LANES];
  store(lanes, x);
#pragma omp simd simdlen(LANES)
  for (int lane = 0; lane < LANES; lane++) lanes[lane] = sqrtf(lanes[lane]);
  return load(lanes);
}
INLINE floats v_rsqrt(floats x) { return 1 / v_sqrt(x); }

/* exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, by Taylor's series. The power is applied in halves, so that it can
 * overflow to infinity or fall to 0. */
INLINE floats v_exp(floats x) {
  x = at_most(at_least(x, spread(-104)), spread(89));
  floats shifted = x * LOG2_E + ROUNDING, k = shifted - ROUNDING, r = x - k * LN2_HIGH - k * LN2_LOW;
  floats p = 1 + r * (1 + r * (0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
  ints power = (ints)shifted - (ints)spread(ROUNDING), half = power >> 1;
  return p * (floats)((half + 127) << 23) * (floats)((power - half + 127) << 23);
}

/* log(x) = k ln(2) + 2 artanh(z), with x / 2^k = (1 + z) / (1 - z) between the roots of 1/2 and 2. */
INLINE floats v_log(floats x) {
  ints k = ((ints)x - (ints)spread(0.70710678f)) >> 23;
  floats m = (floats)((ints)x - (k << 23)), z = (m - 1) / (m + 1), s = z * z;
  floats series = z * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7 + s * (2.f / 9)))));
  floats inside = series + to_floats(k) * LN2_LOW + to_floats(k) * LN2_HIGH;
  return pick(x > 0, pick(x < INFINITY, inside, x), pick(x == 0, spread(-INFINITY), spread(NAN)));
}

INLINE floats v_logistic(floats x) { return 1 / (1 + v_exp(-x)); }

/* Near 0 the exponential form cancels, so Taylor's series takes over. */
INLINE floats v_tanh(floats x) {
  floats s = x * x, near = x * (1 + s * (-1.f / 3 + s * (2.f / 15 + s * (-17.f / 315))));
  return pick(s < 0.04f, near, 1 - 2 / (1 + v_exp(2 * x)));
}

/* sin(x + offset * pi), by Taylor's series within a quarter turn of the nearest zero. The error grows with x, but
 * stays below the spacing of floats there. */
INLINE floats sine(floats x, float offset) {
  floats shifted = (x * 0.31830988618f + offset) + ROUNDING, k = (shifted - ROUNDING) - offset;
  floats r = at_most(at_least(x - k * PI_HIGH - k * PI_LOW, spread(-1.6f)), spread(1.6f)), s = r * r;
  floats p = -1.f / 6 + s * (1.f / 120 + s * (-1.f / 5040 + s * (1.f / 362880 + s * (-1.f / 39916800))));
  return (floats)((ints)(r * (1 + s * p)) ^ ((ints)shifted << 31));
}
INLINE floats v_sin(floats x) { return sine(x, 0); }
INLINE floats v_cos(floats x) { return sine(x, 0.5f); }

/* Rarer functions are the C library's, a lane at a time. */
static inline floats each(float (*function)(float), floats x) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = function(x[lane]);
  return x;
}
static inline floats each_pair(float (*function)(float, float), floats x, floats y) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = function(x[lane], y[lane]);
  return x;
}

/* y = M x, for a matrix that all lanes share, with entry (i, j) at matrix[i * down + j * across]. A block of rows is
 * summed at once, so that each load of x feeds several sums that do not wait for each other. */
#define BLOCK 8
INLINE void product(floats *y, const float *matrix, int down, int across, const floats *x, int rows, int columns) {
  for (int first = 0; first < rows; first += BLOCK) {
    floats sums[BLOCK] = {{0}};
    for (int j = 0; j < columns; j++) {
#pragma GCC unroll 8
      for (int i = 0; i < BLOCK; i++)
        if (i < rows) sums[i] += matrix[(first + i < rows ? first + i : rows - 1) * down + j * across] * x[j];
    }
#pragma GCC unroll 8
    for (int i = 0; i < BLOCK; i++)
      if (first + i < rows) y[first + i] = sums[i];
  }
}

/* sums[i][j] += a[i] * b[j], over the `count` pairs of vectors that wait in a[rows][BLOCK] and b[columns][BLOCK]. Adding
 * a block of pairs at once saves most of the loads and stores. */
static inline void add_outer(float *sums, floats *a, int rows, floats *b, int columns, int count) {
  for (int k = count; k < BLOCK; k++) {
    for (int i = 0; i < rows; i++) a[i * BLOCK + k] = spread(0);
    for (int j = 0; j < columns; j++) b[j * BLOCK + k] = spread(0);
  }
  for (int i = 0; i < rows; i++) {
    floats row[BLOCK];
#pragma GCC unroll 8
    for (int k = 0; k < BLOCK; k++) row[k] = a[i * BLOCK + k];
    for (int j = 0; j < columns; j++, sums += WIDEST_VECTOR) {
      floats sum = load(sums);
#pragma GCC unroll 8
      for (int k = 0; k < BLOCK; k++) sum += row[k] * b[j * BLOCK + k];
      store(sums, sum);
    }
  }
}
