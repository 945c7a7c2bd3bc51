/* The backward pass of `backward.py`, with a node-action pair in each lane. Built for DIM coordinates. */
#include <string.h>

#include "handler.h"
#include "lanes.h"

#define FEATURES (DIM + DIM * (DIM + 1) / 2)

typedef struct {
  const float *rewards, *weights, *defects, *centres; /* of one slice of pairs */
  const int32_t *targets;
  int draws, pairs;
} Slice;

INLINE float total(f32 x) {
  float sum = 0;
  EACH_LANE sum += x[lane];
  return sum;
}

/* The trend of the `values` of `count` nodes, which is a whole number of vectors. Feature 0 says which of them count. */
static void fit(float *trend, const float *values, int count, const float *design, int stride, const float *inverse,
                int size) {
  f32 weights = spread(0), sums = spread(0), squares = spread(0);
  for (int node = 0; node < count; node += LANES) {
    weights += load(design + node);
    sums += load(design + node) * load(values + node);
  }
  const float mean = total(sums) / total(weights);
  for (int node = 0; node < count; node += LANES)
    squares += load(design + node) * (load(values + node) - mean) * (load(values + node) - mean);
  float moments[size], explained = 0;
  for (int feature = 0; feature < size; feature++) {
    sums = spread(0);
    for (int node = 0; node < count; node += LANES)
      sums += load(design + feature * stride + node) * (load(values + node) - mean);
    moments[feature] = total(sums);
  }
  for (int feature = 1; feature < size; feature++) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int other = 0; other < size; other++) sum += inverse[feature * size + other] * moments[other];
    trend[feature - 1] = sum;
    explained += sum * moments[feature];
  }
  const float ratio = explained / total(squares), share = ratio > 0 ? (ratio < 1 ? ratio : 1) : 0;
  for (int feature = 0; feature < size - 1; feature++) trend[feature] = share > 0 ? share * trend[feature] : 0;
}

INLINE f32 correction(Slice slice, int pair, const float *trend, const float *unmoved) {
  f32 missed[DIM] = {{0}}, centre[DIM], whole = spread(0), by_slope = spread(0);
  for (int i = 0; i < DIM; i++) {
    const f32 defect = load(slice.defects + i * slice.pairs + pair);
    for (int j = 0; j < DIM; j++) missed[j] += unmoved[j * DIM + i] * defect;
    centre[i] = load(slice.centres + i * slice.pairs + pair);
    whole += trend[i] * defect;
  }
  for (int i = 0, feature = DIM; i < DIM; i++) {
    f32 on_centre = spread(trend[i]), on_missed = spread(0);
    for (int j = i; j < DIM; j++, feature++) {
      whole += trend[feature] * load(slice.defects + feature * slice.pairs + pair);
      on_centre += trend[feature] * centre[j];
      on_missed += trend[feature] * missed[j];
    }
    by_slope += on_centre * missed[i] + on_missed * centre[i];
  }
  return smaller(whole, by_slope);
}

INLINE f32 q_values(Slice slice, int pair, const float *values, const float *trend, const float *unmoved, float least) {
  f32 blurred = spread(0), mass = spread(0), best = spread(least);
  for (int64_t place = pair; place < slice.draws * slice.pairs; place += slice.pairs) {
    const f32 weights = load(slice.weights + place);
    if (!any_below(spread(0), weights)) break;
    const f32 reached = fetch(values, (i32)load(slice.targets + place));
    blurred += weights * reached;
    mass += weights;
    best = pick(weights > 0, larger(reached, best), best);
  }
  const f32 corrected = blurred + correction(slice, pair, trend, unmoved);
  return load(slice.rewards + pair) + smaller(larger(corrected, mass * least), mass * best);
}

XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  const int32_t *sizes = argument(3)->data, count = sizes[0], first = sizes[1], end = sizes[2];
  const float failure = *(const float *)argument(4)->data, *design = argument(10)->data, *inverse = argument(11)->data;
  const float *unmoved = argument(12)->data;
  const int kept = result(0)->dims[0], capacity = result(0)->dims[1];
  const int draws = argument(6)->dims[1], pairs = argument(6)->dims[2];
  const int slice_nodes = capacity / argument(6)->dims[0], actions = pairs / slice_nodes;
  float *all_values = result(0)->data, *trends = result(1)->data;
  const int octaves = result(2)->dims[0];
  if (first == 0 && end > 0) {
    memset(all_values, 0, capacity * sizeof(float));
    memset(trends, 0, FEATURES * sizeof(float));
  }

  for (int left = first; left < end; left++) {
    const float *ahead = all_values + left % kept * capacity, *trend = trends + left % kept * FEATURES;
    float *values = all_values + (left + 1) % kept * capacity, least = INFINITY;
#pragma omp simd reduction(min : least)
    for (int node = 0; node < count; node++) least = ahead[node] < least ? ahead[node] : least;
    int octave = 0, node = 0;
    while (octave < octaves - 1 && left >= 1 << octave) octave++;
    int32_t *best = (int32_t *)result(2)->data + octave * capacity;
    for (int64_t start = 0; node < count; start += pairs) {
      const Slice slice = {(const float *)argument(5)->data + start, (const float *)argument(7)->data + start * draws,
                           (const float *)argument(8)->data + start * FEATURES,
                           (const float *)argument(9)->data + start * DIM,
                           (const int32_t *)argument(6)->data + start * draws, draws, pairs};
      float q[pairs];
      for (int pair = 0; pair < pairs; pair += LANES)
        store(q + pair, q_values(slice, pair, ahead, trend, unmoved, least));
      for (int own = 0; own < slice_nodes; own += LANES, node += LANES) {
        i32 places, chosen = all(i32, 0);
        EACH_LANE places[lane] = (own + lane) * actions;
        f32 value = spread(failure);
        for (int action = 0; action < actions; action++) {
          const f32 tried = fetch(q + action, places);
          chosen = pick(tried > value, all(i32, action), chosen);
          value = larger(tried, value);
        }
        store(values + node, value);
        store(best + node, (f32)chosen);
      }
    }
    fit(trends + (left + 1) % kept * FEATURES, values, node, design, capacity, inverse, FEATURES + 1);
  }
  return NULL;
}
