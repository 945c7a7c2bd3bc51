/* The dense Gaussian backup as one fused loop, called by XLA through its foreign function interface.
 *
 * For each row i, with  logit(j) = offsets[j] - |scales[:, i] * (points[j, :] - means[:, i])|^2 / 2,  it gives the
 * largest logit and the sums over j of w, w^2 and w * values[j], where w = exp(logit - largest).
 * Rows lie along the vector lanes, so nothing is reduced across lanes. Differences are taken before squaring, which
 * keeps float32 accurate however far the points are spread. Built for one state length, DIM; SCALED says whether
 * `scales` is read. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stddef.h>
#include <string.h>

#include "handler.h"
#include "lanes.h"

#define CHUNK 128           /* logits held at once, for each lane */
#define FLOOR -1e30f        /* the logit of no weight at all */
#define NEGLIGIBLE -40.0f   /* in base 2, against the largest weight */
#define LEAST_POWER -60.0f  /* of two; a much smaller weight squares to a denormal, which is slow */
#define MOST_THREADS 64
#define EDGES_PER_THREAD 1000000 /* less work does not repay starting a thread */
#define EDGES_PER_SHARE 100000   /* taken at a time: few enough that threads finish together */

typedef struct {
  const float *means, *scales, *points, *offsets, *values;
  float *out; /* [4, rows] */
  int64_t rows, columns, *next_row; /* threads take rows in turn */
} Job;

/* 2^x for x <= 0, to 3e-6: a polynomial in the fraction, with the whole part added to the exponent's bits. */
static inline f32 power_of_two(f32 x) {
  const f32 shift = spread(ROUNDING);
  x = larger(x, spread(LEAST_POWER));
  f32 shifted = x + shift, f = x - (shifted - shift);
  f32 p = (((9.5701e-3f * f + 5.591786e-2f) * f + 0.24024744f) * f + 0.69312181f) * f + 0.99999926f;
  return (f32)((i32)p + ((i32)shifted << 23));
}

static inline f32 load_some(const float *from, int64_t count) {
  f32 x = spread(from[0]);
  if (count == LANES) memcpy(&x, from, sizeof x);
  else memcpy(&x, from, count * sizeof(float));
  return x;
}

static void *run(void *argument) {
  const Job job = *(const Job *)argument;
  const float to_base_two = 0.5f * LOG2_E;
  for (int64_t row = 0, stop = 0;; row += LANES) {
    if (row == stop) {
      int64_t share = LANES * (1 + EDGES_PER_SHARE / LANES / job.columns);
      row = __atomic_fetch_add(job.next_row, share, __ATOMIC_RELAXED);
      stop = row + share;
    }
    if (row >= job.rows) break;
    int64_t count = job.rows - row < LANES ? job.rows - row : LANES;
    f32 mean[DIM], scale[DIM], logits[CHUNK];
    for (int d = 0; d < DIM; d++) {
      mean[d] = load_some(job.means + d * job.rows + row, count);
      scale[d] = SCALED ? load_some(job.scales + d * job.rows + row, count) : spread(1);
    }
    /* Logits are held doubled, which leaves one multiply-add for each coordinate. */
    f32 peak = spread(FLOOR), total = {0}, squares = {0}, weighted = {0};
    for (int64_t start = 0; start < job.columns; start += CHUNK) {
      int size = job.columns - start < CHUNK ? job.columns - start : CHUNK;
      f32 top = spread(FLOOR);
      for (int j = 0; j < size; j++) {
        const float *point = job.points + (start + j) * DIM;
        f32 logit = spread(job.offsets[start + j]);
#pragma GCC unroll 16
        for (int d = 0; d < DIM; d++) {
          f32 gap = mean[d] - point[d]; /* this way round, the subtraction itself can spread the point */
          if (SCALED) gap *= scale[d];
          logit -= gap * gap;
        }
        logits[j] = logit = larger(logit, spread(FLOOR));
        top = larger(logit, top);
      }
      if (!any((top - peak) * to_base_two > NEGLIGIBLE)) continue;
      top = larger(top, peak);
      f32 fade = power_of_two((peak - top) * to_base_two), part = {0}, part_squares = {0}, part_weighted = {0};
      peak = top;
      for (int j = 0; j < size; j++) {
        f32 weight = power_of_two((logits[j] - peak) * to_base_two);
        part += weight;
        part_squares += weight * weight;
        part_weighted += weight * job.values[start + j];
      }
      total = total * fade + part;
      squares = squares * fade * fade + part_squares;
      weighted = weighted * fade + part_weighted;
    }
    const f32 results[4] = {0.5f * peak, total, squares, weighted};
    for (int k = 0; k < 4; k++) memcpy(job.out + k * job.rows + row, &results[k], count * sizeof(float));
  }
  return NULL;
}

/* Arguments: means [DIM, rows], scales [DIM, rows], points [columns, DIM], doubled offsets [columns],
 * values [columns], and the most threads to use. */
XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  XLA_FFI_Buffer **in = (XLA_FFI_Buffer **)frame->args.args, *out = frame->rets.rets[0];
  int64_t rows = in[0]->dims[1], columns = in[2]->dims[0], threads = *(const int32_t *)in[5]->data;
  if (threads > rows * columns / EDGES_PER_THREAD) threads = rows * columns / EDGES_PER_THREAD;
  threads = threads < 1 ? 1 : threads > MOST_THREADS ? MOST_THREADS : threads;
  int64_t next_row = 0;
  Job job = {in[0]->data, in[1]->data, in[2]->data, in[3]->data, in[4]->data, out->data, rows, columns, &next_row};
  if (threads == 1) return run(&job);

  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
#ifdef __linux__
  /* Linux starts a thread on its parent's core, and moves it only after about as long as the whole call takes. */
  cpu_set_t others;
  int here = sched_getcpu();
  if (here >= 0 && sched_getaffinity(0, sizeof others, &others) == 0) {
    CPU_CLR(here, &others);
    if (CPU_COUNT(&others)) pthread_attr_setaffinity_np(&attributes, sizeof others, &others);
  }
#endif
  pthread_t ids[MOST_THREADS];
  int started = 0;
  while (started < threads - 1 && pthread_create(&ids[started], &attributes, run, &job) == 0) started++;
  run(&job);
  while (started) pthread_join(ids[--started], NULL);
  pthread_attr_destroy(&attributes);
  return NULL;
}
