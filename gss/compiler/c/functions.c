/* The longer functions that a printed step calls. They are compiled once, and step.h describes them. */
#include <math.h>

#include "step.h"

#undef BY_LANE
#define BY_LANE(type) \
  type each_##type(type##_one (*f)(type##_one), type x) { \
    EACH_LANE x[lane] = f(x[lane]); \
    return x; \
  } \
  type each_pair_##type(type##_one (*f)(type##_one, type##_one), type x, type y) { \
    EACH_LANE x[lane] = f(x[lane], y[lane]); \
    return x; \
  }
BY_LANE(f32) BY_LANE(f64)

/* A block of rows is summed at once, so that each load of x feeds several sums that do not wait for each other. */
#define IN_BLOCKS(type, block) \
  for (; first + block <= rows; first += block) { \
    type sums[block] = {{0}}; \
    const type##_one *column = matrix + first * (int64_t)down; \
    for (int j = 0; j < columns; j++, column += across) \
      _Pragma("GCC unroll 8") for (int64_t i = 0; i < block; i++) sums[i] += column[i * down] * x[j]; \
    _Pragma("GCC unroll 8") for (int i = 0; i < block; i++) y[first + i] = sums[i]; \
  }
#undef PRODUCTS
#define PRODUCTS(type) \
  void product_##type(type *y, int rows, const type *x, int columns, const type##_one *matrix, int down, int across) { \
    int first = 0; \
    IN_BLOCKS(type, 8) IN_BLOCKS(type, 4) IN_BLOCKS(type, 1) \
  } \
  void product_by_lane_##type(type *y, int rows, const type *x, int columns, const type##_one *matrix, i32 by_lane, \
                              int down, int across) { \
    for (int i = 0; i < rows; i++) { \
      y[i] = all(type, 0); \
      for (int j = 0; j < columns; j++) y[i] += gather(type, matrix + i * down + j * across, by_lane) * x[j]; \
    } \
  }
PRODUCTS(f32) PRODUCTS(f64)

/* Exact: float64 holds the product of a divisor and a whole float32. A quotient that was rounded up is one too many. */
f32 rem_f32(f32 x, f32 y) {
  f32 size = abs_f32(x), divisor = abs_f32(y), quotient = floor_f32(size / divisor);
  if (any(mask_of(~((quotient < 0x1p23f) & (divisor < INFINITY))))) return each_pair_f32(fmodf, x, y);
  f32 rest = convert(convert(size, f64) - convert(quotient, f64) * convert(divisor, f64), f32);
  return with_sign_f32(x, pick(rest < 0, rest + divisor, rest));
}

f64 rem_f64(f64 x, f64 y) { return each_pair_f64(fmod, x, y); }

/* As in threefry.py. */
i64 threefry(i64 key, i64 counter) {
  static const int rotations[] = {13, 15, 26, 6, 17, 29, 16, 24};
  u32 words[] = {convert((u64)key >> 32, u32), convert(key, u32), {0}};
  words[2] = words[0] ^ words[1] ^ 0x1BD11BDA;
  u32 x = convert((u64)counter >> 32, u32) + words[0], y = convert(counter, u32) + words[1];
#pragma GCC unroll 20
  for (unsigned round = 0; round < 20; round++) {
    x += y;
    y = (y << rotations[round % 8] | y >> (32 - rotations[round % 8])) ^ x;
    if (round % 4 == 3) x += words[(round / 4 + 1) % 3], y += words[(round / 4 + 2) % 3] + (round / 4 + 1);
  }
  return (i64)(convert(x, u64) << 32 | convert(y, u64));
}
