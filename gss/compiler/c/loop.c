/* `loop.scan` as a function that XLA calls. It is compiled once, and linked with each printed step.
 *
 * It takes the steps, the carry, the inputs and the tables, and gives the carry and the records. All but the tables and
 * the outer sums are [steps, k, rows, columns]. Their sizes are read at run time, so one library serves every batch. */
#include <stdlib.h>
#include <string.h>

#include "functions.c"
#include "handler.h"

/* So many vectors take each step in turn, so that the processor can overlap their long chains of dependent operations.
 * A group is few enough to stay in the cache, and a vector that has ended drops out. */
#define GROUP 16
#define BLOCK 8 /* steps whose outer products are added at once, which saves most of the loads and stores */

typedef struct {
  real_one *data;
  int64_t time, across, row, column; /* strides; 0 along an axis that is shared */
  int size;
  real *spare; /* stands in for the array where a vector is not whole */
} Array;

typedef struct {
  mask active;
  real *carried;
  int64_t row, column;
  int width; /* fewer than LANES at the end of a row */
} Rollouts;

static Array array_of(const XLA_FFI_Buffer *buffer, int varying, int64_t window) {
  const int64_t *size = buffer->dims, across = size[2] * size[3];
  return (Array){buffer->data, size[0] > 1 ? size[1] * across : window, across, size[2] > 1 ? size[3] : 0, varying, size[1]};
}

static inline real_one *place_in(const Array *array, int t, const Rollouts *own) {
  return array->data + t * array->time + own->row * array->row + own->column * array->column;
}

/* The lanes beyond the width repeat the first, so that they compute on sound numbers. */
static void load_lanes(real *to, const Array *array, int t, const Rollouts *own) {
  const real_one *from = place_in(array, t, own);
  for (int k = 0; k < array->size; k++, from += array->across) {
    to[k] = own->width == LANES ? load(from) : all(real, from[0]);
    for (int lane = 1; lane < own->width % LANES; lane++) to[k][lane] = from[lane];
  }
}

static void store_lanes(const real *from, const Array *array, int t, const Rollouts *own) {
  real_one *to = place_in(array, t, own);
  for (int k = 0; k < array->size; k++, to += array->across) {
    if (own->width == LANES) store(to, from[k]);
    for (int lane = 0; lane < own->width % LANES; lane++) to[lane] = from[k][lane];
  }
}

/* Between the carried arrays and a vector of rollouts. */
static void carry(XLA_FFI_Buffer **buffers, const Rollouts *own, int stores) {
  real *numbers = own->carried;
  for (int i = 0; i < LOOP.carries; numbers += buffers[i++]->dims[1]) {
    const Array array = array_of(buffers[i], 1, 0);
    if (stores) store_lanes(numbers, &array, 0, own);
    else load_lanes(numbers, &array, 0, own);
  }
}

/* For each pair of records (a, b), sums[i][j] += a[i] * b[j] in every lane, over the `count` steps that wait in them. */
static void add_outer(real *sums, const Array *records, int count) {
  for (const Array *a = records, *b = a + 1; a < records + LOOP.records; a += 2, b += 2) {
    for (int k = count; k < BLOCK; k++) {
      for (int i = 0; i < a->size; i++) a->spare[i * BLOCK + k] = all(real, 0);
      for (int j = 0; j < b->size; j++) b->spare[j * BLOCK + k] = all(real, 0);
    }
    for (int i = 0; i < a->size; i++) {
      real row[BLOCK];
#pragma GCC unroll 8
      for (int k = 0; k < BLOCK; k++) row[k] = a->spare[i * BLOCK + k];
      for (const real *column = b->spare, *end = column + b->size * BLOCK; column < end; column += BLOCK, sums++) {
        real sum = *sums;
#pragma GCC unroll 8
        for (int k = 0; k < BLOCK; k++) sum += row[k] * column[k];
        *sums = sum;
      }
    }
  }
}

/* `arrays` are the inputs and then the records. The factors of outer products go to the place `waiting` of a block. */
static inline void take_step(int t, Rollouts *own, const Array *arrays, Place *places, const void **tables, int waiting) {
  const int in_place = LOOP.inputs + (LOOP.outer ? 0 : LOOP.records), count = LOOP.inputs + LOOP.records;
  for (int i = 0; i < in_place; i++) places[i] = (Place){place_in(&arrays[i], t, own), arrays[i].across};
  for (int i = in_place; i < count; i++) places[i] = (Place){(real_one *)(arrays[i].spare + waiting), BLOCK * LANES};
  if (own->width == LANES) {
    own->active &= step(t, own->carried, places, tables, own->active);
    return;
  }
  for (int i = 0; i < in_place; i++) {
    if (!arrays[i].column) continue;
    if (i < LOOP.inputs || LOOP.pooled) load_lanes(arrays[i].spare, &arrays[i], t, own);
    places[i] = (Place){(real_one *)arrays[i].spare, LANES};
  }
  own->active &= step(t, own->carried, places, tables, own->active);
  for (int i = LOOP.inputs; i < in_place; i++) store_lanes(arrays[i].spare, &arrays[i], t, own);
  for (int i = in_place; i < count; i++)
    for (int k = 0; k < arrays[i].size; k++)
      for (int lane = own->width; lane < LANES; lane++) arrays[i].spare[k * BLOCK + waiting][lane] = 0;
}

static int64_t size_of(const XLA_FFI_Buffer *buffer) {
  int64_t size = 1;
  for (int axis = 0; axis < buffer->rank; axis++) size *= buffer->dims[axis];
  return size;
}

static void run(int steps, XLA_FFI_Buffer **in, XLA_FFI_Buffer **out, const Array *arrays, const void **tables,
                real *carried, int carried_size, real *sums) {
  const int64_t rows = in[0]->dims[2], columns = in[0]->dims[3];
  Place places[LOOP.inputs + LOOP.records + 1];
  int waiting = 0;
  mask numbers;
  EACH_LANE numbers[lane] = lane;
  for (int64_t row = 0, column = 0; row < rows;) {
    Rollouts group[GROUP], *running[GROUP];
    int members = 0;
    for (; members < GROUP && row < rows; members++) {
      const int width = columns - column < LANES ? columns - column : LANES;
      group[members] = (Rollouts){numbers < width, carried + members * carried_size, row, column, width};
      carry(in, running[members] = &group[members], 0);
      if ((column += LANES) >= columns) row++, column = 0;
    }
    for (int taken = 0, count = members; taken < steps && count; taken++) {
      const int t = LOOP.reverse ? steps - 1 - taken : taken, before = count;
      count = 0;
      for (int i = 0; i < before; i++) {
        take_step(t, running[i], arrays, places, tables, waiting);
        if (any(running[i]->active)) running[count++] = running[i];
        if (LOOP.outer && ++waiting == BLOCK) add_outer(sums, arrays + LOOP.inputs, BLOCK), waiting = 0;
      }
    }
    for (int i = 0; i < members; i++) carry(out, &group[i], 1);
  }
  if (LOOP.outer) add_outer(sums, arrays + LOOP.inputs, waiting);
}

XLA_FFI_Error *handler(XLA_FFI_CallFrame *frame) {
  if (answered_version(frame)) return NULL;
  XLA_FFI_Buffer **in = (XLA_FFI_Buffer **)frame->args.args, **out = (XLA_FFI_Buffer **)frame->rets.rets;
  XLA_FFI_Buffer **carry_in = in + 1, **inputs = carry_in + LOOP.carries, **records = out + LOOP.carries;
  const int results = frame->rets.size - LOOP.carries, table_count = frame->args.size - 1 - LOOP.carries - LOOP.inputs;
  const void *tables[table_count + 1];
  for (int i = 0; i < table_count; i++) tables[i] = inputs[LOOP.inputs + i]->data;

  Array arrays[LOOP.inputs + LOOP.records + 1];
  for (int i = 0; i < LOOP.inputs; i++) arrays[i] = array_of(inputs[i], LOOP.input[i].varying, LOOP.input[i].window);
  for (int i = 0; i < LOOP.records; i++)
    arrays[LOOP.inputs + i] = LOOP.outer ? (Array){.size = records[i / 2]->dims[i % 2]} : array_of(records[i], 1, 0);
  for (int i = 0; i < results; i++) memset(records[i]->data, 0, size_of(records[i]) * sizeof(real_one));

  /* One allocation holds the outer sums of each lane, the group's carry, and the spare vectors. */
  int64_t carried_size = 0, sums_size = 0, spare_size = 0;
  for (int i = 0; i < LOOP.carries; i++) carried_size += carry_in[i]->dims[1];
  for (int i = 0; LOOP.outer && i < results; i++) sums_size += size_of(records[i]);
  for (int i = 0; i < LOOP.inputs + LOOP.records; i++) spare_size += BLOCK * arrays[i].size;
  real *sums = aligned_alloc(sizeof(real), (1 + sums_size + GROUP * carried_size + spare_size) * sizeof(real));
  real *carried = sums + sums_size, *spare = carried + GROUP * carried_size;
  memset(sums, 0, sums_size * sizeof(real));
  for (int i = 0; i < LOOP.inputs + LOOP.records; spare += BLOCK * arrays[i++].size) arrays[i].spare = spare;

  run(*(const int32_t *)in[0]->data, carry_in, out, arrays, tables, carried, carried_size, sums);

  const real *sum = sums;
  for (int i = 0; LOOP.outer && i < results; i++)
    for (real_one *total = records[i]->data, *end = total + size_of(records[i]); total < end; total++, sum++) {
      real_one lanes = 0;
      EACH_LANE lanes += (*sum)[lane];
      *total = lanes;
    }
  free(sums);
  return NULL;
}
