/* What a printed step defines for loop.c, and what it may call there. */
#pragma once
#include <stddef.h>

#include "vectors.h"

#pragma GCC visibility push(hidden)

typedef struct {
  real_one *first;
  int64_t across; /* from one number of a vector to the next */
} Place;

/* What a vector's first external steps gave, where they have been asked ahead. external.c tells how. */
#define MOST_BATCHES 4 /* in a step; a vector makes any further calls on its own */
typedef struct {
  int count;
  const double *rows[MOST_BATCHES];
} Answers;
typedef struct Batch Batch;

/* A vector of rollouts. */
typedef struct {
  mask active;
  real *carried;
  Place *places; /* of its inputs and then its records, at the step that comes next */
  int64_t row, column;
  int width; /* fewer than LANES at the end of a row */
  Answers answers;
} Rollouts;

/* Take step t of `count` vectors, and move their places on by the `strides`. Those that go on stay in `running`, and
 * their number is returned. It is compiled with each printed `step`, since a call would cost as much as a small one. */
int advance(int t, Rollouts **running, int count, const int64_t *strides, const void *const *tables);
/* Go through step t as far as the first external step without an answer, and add its rows to the batch. */
void rehearse(int t, Rollouts *own, const void *const *tables, Batch *batch);
#define ADVANCE(arrays) \
  void rehearse(int t, Rollouts *own, const void *const *tables, Batch *batch) { \
    if (LOOP.calls && batch) step(t, own->carried, own->places, tables, own->active, &own->answers, batch); \
  } \
  int advance(int t, Rollouts **running, int count, const int64_t *strides, const void *const *tables) { \
    int going = 0; \
    for (int member = 0; member < count; member++) { \
      Rollouts *own = running[member]; \
      Place *places = own->places; \
      const mask active = own->active & step(t, own->carried, places, tables, own->active, &own->answers, NULL); \
      own->active = active; \
      _Pragma("GCC unroll 16") for (int i = 0; i < arrays; i++) places[i].first += strides[i]; \
      if (any(active)) running[going++] = own; \
    } \
    return going; \
  }

/* As in steps.py. For each input, whether its lanes differ, and a window's stride. */
extern const struct Loop {
  int carries, inputs, records, reverse, pooled, outer;
  int calls, widest_row; /* of its external steps */
  struct { int varying, window; } input[];
} LOOP;

#define BY_LANE(type) \
  type each_##type(type##_one (*f)(type##_one), type x); \
  type each_pair_##type(type##_one (*f)(type##_one, type##_one), type x, type y);
BY_LANE(f32) BY_LANE(f64)

/* y = M x, with entry (i, j) at matrix[i * down + j * across], and with `by_lane` that much further in each lane. */
#define PRODUCTS(type) \
  void product_##type(type *y, int rows, const type *x, int columns, const type##_one *matrix, int down, int across); \
  void product_by_lane_##type(type *y, int rows, const type *x, int columns, const type##_one *matrix, i32 by_lane, \
                              int down, int across);
PRODUCTS(f32) PRODUCTS(f64)

f32 rem_f32(f32 x, f32 y);
f64 rem_f64(f64 x, f64 y);
i64 threefry(i64 key, i64 counter);

/* y = the external step of x in the `active` lanes, and 0 in the others. A rehearsal may end here instead. */
int answered(f64 *y, int outputs, const f64 *x, int inputs, const void *address, mask active, Answers *answers,
             int call, Batch *batch);
#define call_external(...) \
  if (!answered(__VA_ARGS__, answers, calls++, batch)) return active

#pragma GCC visibility pop

/* The C library's function, a lane at a time. Where glibc's libmvec has a form for whole registers, that one. */
#if defined(__x86_64__) && defined(__GLIBC__) && (defined(__AVX2__) || !defined(__AVX__))
#if REGISTER_BYTES == 64
#define WHOLE_f32(arguments, name) _ZGVeN16##arguments##_##name##f
#define WHOLE_f64(arguments, name) _ZGVeN8##arguments##_##name
#elif REGISTER_BYTES == 32
#define WHOLE_f32(arguments, name) _ZGVdN8##arguments##_##name##f
#define WHOLE_f64(arguments, name) _ZGVdN4##arguments##_##name
#else
#define WHOLE_f32(arguments, name) _ZGVbN4##arguments##_##name##f
#define WHOLE_f64(arguments, name) _ZGVbN2##arguments##_##name
#endif
#define whole_or(by_lane, type, whole, parameters, ...) ({ \
  extern type whole parameters __attribute__((weak)); \
  sizeof(type) == REGISTER_BYTES && whole ? whole(__VA_ARGS__) : by_lane; })
#else
#define whole_or(by_lane, ...) by_lane
#endif
#define library(type, name, x) ({ \
  extern type##_one SCALAR_##type(name)(type##_one); \
  whole_or(each_##type(SCALAR_##type(name), x), type, WHOLE_##type(v, name), (type), x); })
#define library_of_two(type, name, x, y) ({ \
  extern type##_one SCALAR_##type(name)(type##_one, type##_one); \
  whole_or(each_pair_##type(SCALAR_##type(name), x, y), type, WHOLE_##type(vv, name), (type, type), x, y); })

#define exp_f64(x) library(f64, exp, x)
#define log_f64(x) library(f64, log, x)
#define sin_f64(x) library(f64, sin, x)
#define cos_f64(x) library(f64, cos, x)
#define tanh_f64(x) library(f64, tanh, x)
