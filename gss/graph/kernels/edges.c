/* The edges of `edges.py`, with a node-action pair in each lane. Built for DIM coordinates, and its two ridges. */
#include "handler.h"
#include "lanes.h"

#define FEATURES (DIM + DIM * (DIM + 1) / 2)
#define TINY 1e-20f
#define CHUNK 8 /* nodes that are measured between two tests of whether to go on */

typedef struct {
  f32 squares; /* of the distance, with the node's place in its chunk in the last bits */
  i32 chunks;  /* the number of that chunk's first node */
} Nearest;

INLINE Nearest nearer(Nearest best, const f32 *query, const float *points, int first) {
  f32 keys[CHUNK];
#pragma GCC unroll 8
  for (int j = 0; j < CHUNK; j++) {
    f32 squares = spread(TINY);
#pragma GCC unroll 16
    for (int i = 0; i < DIM; i++) {
      const f32 gap = query[i] - points[(int64_t)first * DIM + j * DIM + i];
      squares += gap * gap;
    }
    keys[j] = (f32)(((i32)squares & -CHUNK) | j);
  }
#pragma GCC unroll 8
  for (int j = CHUNK - 1; j > 0; j--) keys[j / 2] = smaller(keys[j], keys[j / 2]);
  return (Nearest){smaller(keys[0], best.squares), pick(keys[0] < best.squares, all(i32, first), best.chunks)};
}

/* The first node of the chunk in which a point with this first `coordinate` would lie. */
INLINE int chunk_of(float coordinate, const float *points, int count) {
  int start = 0;
  for (int span = count / CHUNK; span > 1; span -= span / 2)
    start += points[(start + span / 2 * CHUNK) * DIM] <= coordinate ? span / 2 * CHUNK : 0;
  return start;
}

/* The points are in the order of their first coordinate, so a scan in either direction can stop once that is too far.
   Any `start` gives the right node, and one that is near gives it sooner. */
INLINE i32 nearest(const f32 *query, const float *points, int count, int start) {
  Nearest best = {spread(INFINITY), all(i32, 0)};
  for (int first = start; first < count; first += CHUNK) {
    const f32 gap = larger(points[first * DIM] - query[0], spread(0));
    if (!any_below(gap * gap, best.squares)) break;
    best = nearer(best, query, points, first);
  }
  for (int end = start; end > 0; end -= CHUNK) {
    const f32 gap = larger(query[0] - points[(end - 1) * DIM], spread(0));
    if (!any_below(gap * gap, best.squares)) break;
    best = nearer(best, query, points, end - CHUNK);
  }
  return best.chunks + ((i32)best.squares & (CHUNK - 1));
}

/* Add an edge to the `used` places of each lane's list: to the same node's if there is one, else to the first free. */
INLINE int add_edge(i32 *targets, f32 *weights, int used, i32 target, f32 weight) {
  for (int place = 0; place < used; place++) {
    const i32 fits = ((targets[place] == target) | (weights[place] == 0)) & (weight > 0);
    targets[place] = pick(fits, target, targets[place]);
    weights[place] += pick(fits, weight, spread(0));
    weight = pick(fits, spread(0), weight);
  }
  targets[used] = target;
  weights[used] = weight;
  return used + any_below(spread(0), weight);
}

/* Solves `matrix` x = `vector` in its place, from the upper half of a positive definite matrix. */
INLINE void solve(f32 matrix[DIM][DIM], f32 *vector) {
  for (int i = 0; i < DIM; i++) {
    matrix[i][i] = 1 / matrix[i][i];
    for (int j = i + 1; j < DIM; j++) {
      const f32 factor = matrix[i][j] * matrix[i][i];
      for (int k = j; k < DIM; k++) matrix[j][k] -= factor * matrix[i][k];
      vector[j] -= factor * vector[i];
    }
  }
  for (int i = DIM - 1; i >= 0; i--) {
    for (int j = i + 1; j < DIM; j++) vector[i] -= matrix[i][j] * vector[j];
    vector[i] *= matrix[i][i];
  }
}

/* Tilt the `weights` of the `nodes`, so that their weighted sum grows by what is `missing`. */
INLINE void tilt(f32 *weights, f32 (*nodes)[DIM], int draws, f32 *missing) {
  f32 mass = spread(TINY), mean[DIM] = {{0}}, products[DIM][DIM] = {{{0}}};
  for (int draw = 0; draw < draws; draw++) {
    mass += weights[draw];
    for (int i = 0; i < DIM; i++) mean[i] += weights[draw] * nodes[draw][i];
  }
  for (int i = 0; i < DIM; i++) mean[i] /= mass;
  for (int draw = 0; draw < draws; draw++)
    for (int i = 0; i < DIM; i++)
      for (int j = i; j < DIM; j++)
        products[i][j] += weights[draw] * (nodes[draw][i] - mean[i]) * (nodes[draw][j] - mean[j]);
  f32 ridge = (float)RIDGE * mass;
  for (int i = 0; i < DIM; i++) ridge += (float)RIDGE * products[i][i] + (float)CAUTION * missing[i] * missing[i] / mass;
  for (int i = 0; i < DIM; i++) products[i][i] += ridge;
  solve(products, missing);

  f32 changes[draws], steepest = spread(1), tilted = spread(TINY);
  for (int draw = 0; draw < draws; draw++) {
    changes[draw] = spread(0);
    for (int i = 0; i < DIM; i++) changes[draw] += missing[i] * (nodes[draw][i] - mean[i]);
    steepest = larger(pick(weights[draw] > 0, -changes[draw], spread(0)), steepest);
  }
  const f32 share = 1 / steepest;
  for (int draw = 0; draw < draws; draw++) {
    weights[draw] *= larger(1 + share * changes[draw], spread(0));
    tilted += weights[draw];
  }
  const f32 scale = mass / tilted;
  for (int draw = 0; draw < draws; draw++) weights[draw] *= scale;
}

INLINE void add_features(f32 *sums, f32 weight, const f32 *point) {
  for (int i = 0, feature = DIM; i < DIM; i++) {
    const f32 weighted = weight * point[i];
    sums[i] += weighted;
    for (int j = i; j < DIM; j++) sums[feature++] += weighted * point[j];
  }
}

XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  const float *points = argument(0)->data, *successors = argument(1)->data, *all_chances = argument(2)->data;
  const int count = argument(0)->dims[0], draws = argument(2)->dims[0];
  const int64_t pairs = argument(2)->dims[1], draw_stride = argument(1)->dims[0] > 1 ? DIM * pairs : 0;
  int32_t *all_targets = result(0)->data;
  float *all_weights = result(1)->data, *all_defects = result(2)->data, *all_centres = result(3)->data;

  for (int64_t pair = 0; pair < pairs; pair += LANES) {
    f32 defects[FEATURES] = {{0}}, missing[DIM] = {{0}}, chances[draws], nodes[draws][DIM];
    f32 mass = spread(TINY), sums[DIM] = {{0}};
    i32 matches[draws];
    const int start = chunk_of(successors[(draws - 1) * draw_stride + pair], points, count);
    for (int draw = 0; draw < draws; draw++) {
      const f32 chance = chances[draw] = load(all_chances + draw * pairs + pair);
      const f32 scale = pick(chance > 0, 1 / chance, spread(0));
      f32 exact[DIM], query[DIM];
      for (int i = 0; i < DIM; i++) {
        exact[i] = load(successors + draw * draw_stride + i * pairs + pair);
        query[i] = exact[i] + scale * missing[i];
      }
      matches[draw] = nearest(query, points, count, start);
      for (int i = 0; i < DIM; i++) {
        nodes[draw][i] = fetch(points + i, matches[draw] * DIM);
        missing[i] += chance * (exact[i] - nodes[draw][i]);
        sums[i] += chance * exact[i];
      }
      mass += chance;
      add_features(defects, chance, exact);
    }
    tilt(chances, nodes, draws, missing);

    f32 weights[draws];
    i32 targets[draws];
    int used = 0;
    for (int draw = 0; draw < draws; draw++) {
      used = add_edge(targets, weights, used, matches[draw], chances[draw]);
      add_features(defects, -chances[draw], nodes[draw]);
    }
    for (int place = 0; place < draws; place++) {
      store(all_targets + place * pairs + pair, (f32)(place < used ? targets[place] : all(i32, 0)));
      store(all_weights + place * pairs + pair, place < used ? weights[place] : spread(0));
    }
    for (int feature = 0; feature < FEATURES; feature++) store(all_defects + feature * pairs + pair, defects[feature]);
    for (int i = 0; i < DIM; i++) store(all_centres + i * pairs + pair, (sums[i] - defects[i] / 2) / mass);
  }
  return NULL;
}
