/* The picks of `thinning.py`, with a candidate in each lane. Built for DIM coordinates, and KINDS of WIDTH columns. */
#include "handler.h"
#include "lanes.h"

#define COLUMNS (KINDS * WIDTH)
#define NONE -1

/* Narrow the gaps of one kind to the points `picked`, and give the place of the widest that is left. */
INLINE int narrow(const float *points, const float *weights, float *gaps, int rows, int kind, const float picked[KINDS][DIM]) {
  f32 most = spread(0);
  i32 places = all(i32, 0);
  for (int row = 0; row < rows; row++)
#pragma GCC unroll 8
    for (int own = 0; own < WIDTH; own += LANES) {
      const int column = kind * WIDTH + own, place = row * COLUMNS + column;
      f32 narrowed = load(gaps + place);
#pragma GCC unroll 4
      for (int pick = 0; pick < KINDS; pick++) {
        f32 squares = spread(0);
#pragma GCC unroll 16
        for (int i = 0; i < DIM; i++) {
          const f32 gap = load(points + (row * DIM + i) * COLUMNS + column) - picked[pick][i];
          squares += gap * gap;
        }
        narrowed = smaller(squares, narrowed);
      }
      store(gaps + place, narrowed);
      const f32 weighted = narrowed * load(weights + place);
      places = pick(weighted > most, all(i32, place), places);
      most = larger(weighted, most);
    }
  float widest = 0;
  int found = NONE;
  EACH_LANE {
    const int place = places[lane] + lane;
    if (most[lane] > widest || (most[lane] == widest && place < found)) widest = most[lane], found = place;
  }
  return found;
}

XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  const int32_t *sizes = argument(4)->data, rows = sizes[0], first = sizes[1], end = sizes[2];
  const float *points = argument(0)->data;
  int32_t *picks = result(1)->data;

  for (int number = first; number < end; number++) {
    if (number >= KINDS && picks[number - KINDS] == NONE) continue;
    float picked[KINDS][DIM]; /* since this kind's gaps were last narrowed */
    for (int back = 0; back < KINDS; back++) {
      const int place = number > back ? picks[number - back - 1] : NONE;
      for (int i = 0; i < DIM; i++)
        picked[back][i] = place == NONE ? INFINITY : points[(place / COLUMNS * DIM + i) * COLUMNS + place % COLUMNS];
    }
    picks[number] = narrow(points, argument(1)->data, result(0)->data, rows, number % KINDS, picked);
  }
  return NULL;
}
