/* Arithmetic on one number from each of LANES rollouts, in the vector extensions of GCC and Clang.
 *
 * A vector of `real` fills a register: float32, or float64 if DOUBLES is set. A boolean is a `mask`, with all its bits
 * set for true. NaN passes through every function as it does in JAX. What steps use most are macros, since inlining
 * thousands of calls is slow. */
#include <stdint.h>

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#elif defined(__AVX__)
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif
#define LANES (REGISTER_BYTES / (DOUBLES ? 8 : 4))
#ifndef DOUBLES
#define DOUBLES 0
#endif
#define INLINE static inline __attribute__((always_inline))
#ifndef INFINITY /* math.h takes longer to read than a small step to compile */
#define INFINITY __builtin_inff()
#define NAN __builtin_nanf("")
#endif
#define EACH_LANE for (int lane = 0; lane < LANES; lane++)

#define VECTOR(name, one) typedef one name##_one; typedef one name __attribute__((vector_size(LANES * sizeof(one))));
VECTOR(i8, int8_t) VECTOR(i16, int16_t) VECTOR(i32, int32_t) VECTOR(i64, int64_t)
VECTOR(u8, uint8_t) VECTOR(u16, uint16_t) VECTOR(u32, uint32_t) VECTOR(u64, uint64_t)
VECTOR(f32, float) VECTOR(f64, double)
#if DOUBLES
VECTOR(real, double) VECTOR(mask, int64_t)
#else
VECTOR(real, float) VECTOR(mask, int32_t)
#endif

#define all(type, x) ((type##_one)(x) - (type){0})
#define spread(x) all(f32, x)
#define convert(x, type) __builtin_convertvector(x, type)
#define mask_of(comparison) convert(comparison, mask)
#define BITS(x) __typeof__((x) == (x)) /* signed integers as wide as x */
#define pick(lanes, yes, no) \
  ((__typeof__(yes))((convert(lanes, BITS(yes)) & (BITS(yes))(yes)) | (~convert(lanes, BITS(yes)) & (BITS(yes))(no))))

typedef real unaligned __attribute__((aligned(1)));
#define load(from) (*(const unaligned *)(from))
#define store(to, x) (*(unaligned *)(to) = (x))

INLINE int any(mask lanes) {
  uint64_t words[2] = {0};
  i8 bytes = convert(lanes, i8);
  __builtin_memcpy(words, &bytes, sizeof bytes);
  return (words[0] | words[1]) != 0;
}

/* table[index] in each lane: fetched, or in a table of a few `entries` found by comparing. */
#define gather(type, table, index) ({ type found; EACH_LANE found[lane] = (table)[index[lane]]; found; })
#define choose(type, table, entries, index) ({ \
  type found = all(type, (table)[0]); \
  _Pragma("GCC unroll 16") for (int i = 1; i < entries; i++) found = pick(index == i, all(type, (table)[i]), found); \
  found; })

#define SCALAR_f32(name) name##f
#define SCALAR_f64(name) name

/* For either type of float. Every one beyond `whole` is a whole number. The bound of a limit must not be NaN. */
#define FLOAT_FUNCTIONS(type, bits, sign, whole) \
  INLINE type at_least_##type(type x, type##_one bound) { return pick(bound > x, all(type, bound), x); } \
  INLINE type at_most_##type(type x, type##_one bound) { return pick(bound < x, all(type, bound), x); } \
  INLINE type abs_##type(type x) { return (type)((bits)x & ~sign); } \
  INLINE type with_sign_##type(type x, type size) { return (type)(((bits)x & sign) | (bits)size); } \
  INLINE type rint_##type(type x) { \
    return pick(abs_##type(x) < whole, with_sign_##type(x, (abs_##type(x) + whole) - whole), x); \
  } \
  INLINE type floor_##type(type x) { type near = rint_##type(x); return pick(near > x, near - 1, near); } \
  INLINE type ceil_##type(type x) { return -floor_##type(-x); } \
  INLINE type sqrt_##type(type x) { \
    type##_one lanes[LANES]; \
    __builtin_memcpy(lanes, &x, sizeof x); \
    _Pragma("omp simd simdlen(LANES)") EACH_LANE lanes[lane] = SCALAR_##type(__builtin_sqrt)(lanes[lane]); \
    __builtin_memcpy(&x, lanes, sizeof x); \
    return x; \
  }
FLOAT_FUNCTIONS(f32, i32, INT32_MIN, 0x1p23f) FLOAT_FUNCTIONS(f64, i64, INT64_MIN, 0x1p52)

/* The commonest functions of float32 are written out, since a call makes a step put all its registers away. */
#if CALLS_FUNCTIONS
#define FUNCTION static __attribute__((noinline, unused))
#else
#define FUNCTION INLINE
#endif
#define ROUNDING 12582912.0f  /* adding 1.5 * 2^23 rounds to a whole number, which is then in the lowest bits */
#define LN2_HIGH 0.693359375f /* so few bits that its multiples are exact */
#define LN2_LOW -2.12194440e-4f
#define PI_HIGH 3.140625f /* likewise */
#define PI_LOW 9.67653589793e-4f
#define LOG2_E 1.4426950409f

/* exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, by Taylor's series. The power is applied in halves, so that it can
 * overflow to infinity or fall to 0. */
FUNCTION f32 exp_f32(f32 x) {
  x = at_most_f32(at_least_f32(x, -104), 89);
  f32 shifted = x * LOG2_E + ROUNDING, k = shifted - ROUNDING, r = x - k * LN2_HIGH - k * LN2_LOW;
  f32 p = 1 + r * (1 + r * (0.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
  i32 power = (i32)shifted - (i32)spread(ROUNDING), half = power >> 1;
  return p * (f32)((half + 127) << 23) * (f32)((power - half + 127) << 23);
}

/* log(x) = k ln(2) + 2 artanh(z), with x / 2^k = (1 + z) / (1 - z) between the roots of 1/2 and 2. */
FUNCTION f32 log_f32(f32 x) {
  i32 k = ((i32)x - (i32)spread(0.70710678f)) >> 23;
  f32 m = (f32)((i32)x - (k << 23)), z = (m - 1) / (m + 1), s = z * z;
  f32 series = z * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7 + s * (2.f / 9)))));
  f32 inside = series + convert(k, f32) * LN2_LOW + convert(k, f32) * LN2_HIGH;
  f32 above = pick(x < INFINITY, inside, x), below = pick(x == 0, spread(-INFINITY), spread(NAN));
  return pick(x > 0, above, below);
}

/* Near 0 the exponential form cancels, so Taylor's series takes over. */
FUNCTION f32 tanh_f32(f32 x) {
  f32 s = x * x, near = x * (1 + s * (-1.f / 3 + s * (2.f / 15 + s * (-17.f / 315))));
  f32 far = 1 - 2 / (1 + exp_f32(2 * x));
  return pick(s < 0.04f, near, far);
}

/* sin(x + offset * pi), by Taylor's series within a quarter turn of the nearest zero. The error grows with x, but
 * stays below the spacing of floats there. */
FUNCTION f32 sine(f32 x, float offset) {
  f32 shifted = (x * 0.31830988618f + offset) + ROUNDING, k = (shifted - ROUNDING) - offset;
  f32 r = at_most_f32(at_least_f32(x - k * PI_HIGH - k * PI_LOW, -1.6f), 1.6f), s = r * r;
  f32 p = -1.f / 6 + s * (1.f / 120 + s * (-1.f / 5040 + s * (1.f / 362880 + s * (-1.f / 39916800))));
  return (f32)((i32)(r * (1 + s * p)) ^ ((i32)shifted << 31));
}
#define sin_f32(x) sine(x, 0)
#define cos_f32(x) sine(x, 0.5f)
