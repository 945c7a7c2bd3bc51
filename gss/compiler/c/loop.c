/* `loop.scan` as a function that XLA calls. It is compiled once, and linked with each printed step.
 *
 * It takes the steps, the carry, the inputs and the tables, and gives the carry and the records. All but the tables and
 * the outer sums are [steps, k, rows, columns]. Their sizes are read at run time, so one library serves every batch. */
#include <stdlib.h>
#include <string.h>

#include "external.c"
#include "functions.c"
#include "handler.h"

/* So many vectors take each step in turn, so that the processor can overlap their long chains of dependent operations.
 * A group is few enough to stay in the cache, and a vector that has ended drops out. */
#define GROUP (LOOP.calls ? CALLING_GROUP : 16)
#define CALLING_GROUP 64 /* where they share the calls of an external step, which cost more than leaving the cache */
#define BLOCK 8 /* steps whose outer products are added at once, which saves most of the loads and stores */

typedef struct {
  real_one *data;
  int64_t time, across, row, column; /* strides; 0 along an axis that is shared */
  int size;
  real *spare; /* stands in for the array where a vector is not whole */
} Array;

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
INLINE void carry(const Array *arrays, const Rollouts *own, int stores) {
  real *numbers = own->carried;
  for (const Array *array = arrays; array < arrays + LOOP.carries; numbers += array++->size) {
    real_one *place = place_in(array, 0, own);
    const int64_t size = array->size, across = array->across;
    if (own->width < LANES) stores ? store_lanes(numbers, array, 0, own) : load_lanes(numbers, array, 0, own);
    else if (stores) for (int k = 0; k < size; k++) store(place + k * across, numbers[k]);
    else for (int k = 0; k < size; k++) numbers[k] = load(place + k * across);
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

/* Point a vector that is not whole to the spare vectors, for the first `count` arrays. Those that it reads are filled. */
static void use_spares(int t, Rollouts *own, const Array *arrays, int count) {
  for (int i = 0; own->width < LANES && i < count; i++) {
    if (!arrays[i].column) continue;
    own->places[i] = (Place){(real_one *)arrays[i].spare, LANES};
    if (i < LOOP.inputs || LOOP.pooled) load_lanes(arrays[i].spare, &arrays[i], t, own);
  }
}

/* Answer the external steps of step t for the vectors of a `group` that go on, in a batch for each call.
 * The `room` holds the inputs of one batch, and then the outputs of each. */
static void ask_ahead(int t, Rollouts *group, int members, const Array *arrays, const void **tables, double *room) {
  for (Rollouts *own = group; own < group + members; own++) own->answers.count = 0;
  for (int call = 0; call < LOOP.calls && call < MOST_BATCHES; call++) {
    Batch batch = {NULL, 0, room, room + (1 + call) * (int64_t)members * LANES * LOOP.widest_row};
    for (Rollouts *own = group; own < group + members; own++) {
      if (!any(own->active)) continue;
      use_spares(t, own, arrays, LOOP.inputs);
      rehearse(t, own, tables, &batch);
    }
    if (batch.rows) call_at(batch.address, batch.rows, batch.inputs, batch.outputs);
  }
}

/* A step of one vector that cannot work in the arrays themselves, which are the inputs and then the records. One that
 * is not whole goes through the spare vectors, and outer products' factors go to the place `waiting` of a block. */
static int advance_apart(int t, Rollouts *own, const Array *arrays, const int64_t *strides, const void **tables,
                         int waiting) {
  const int count = LOOP.inputs + LOOP.records, in_arrays = LOOP.outer ? LOOP.inputs : count;
  const int partial = own->width < LANES;
  use_spares(t, own, arrays, in_arrays);
  for (int i = in_arrays; i < count; i++) own->places[i] = (Place){(real_one *)&arrays[i].spare[waiting], BLOCK * LANES};
  const int goes_on = advance(t, &own, 1, strides, tables);
  for (int i = LOOP.inputs; partial && i < in_arrays; i++) store_lanes(arrays[i].spare, &arrays[i], t, own);
  for (int i = in_arrays; partial && i < count; i++)
    for (int k = 0; k < arrays[i].size; k++)
      for (int lane = own->width; lane < LANES; lane++) arrays[i].spare[k * BLOCK + waiting][lane] = 0;
  return goes_on;
}

static int64_t size_of(const XLA_FFI_Buffer *buffer) {
  int64_t size = 1;
  for (int axis = 0; axis < buffer->rank; axis++) size *= buffer->dims[axis];
  return size;
}

static void run(int steps, XLA_FFI_Buffer **in, XLA_FFI_Buffer **out, const Array *arrays, const void **tables,
                real *carried, int carried_size, real *sums, double *room) {
  const int64_t rows = in[0]->dims[2], columns = in[0]->dims[3];
  const int inputs = LOOP.inputs, count = inputs + LOOP.records, outer = LOOP.outer, in_arrays = outer ? inputs : count;
  const int first_step = LOOP.reverse ? steps - 1 : 0, direction = LOOP.reverse ? -1 : 1;
  const int group_size = GROUP;
  Place places[group_size][count + 1];
  int64_t strides[count + 1];
  for (int i = 0; i < count; i++) strides[i] = direction * arrays[i].time;
  Array first_carry[LOOP.carries], last_carry[LOOP.carries];
  for (int i = 0; i < LOOP.carries; i++) first_carry[i] = array_of(in[i], 1, 0), last_carry[i] = array_of(out[i], 1, 0);
  int waiting = 0; /* steps whose outer products have not been added yet */
  mask numbers;
  EACH_LANE numbers[lane] = lane;
  for (int64_t row = 0, column = 0; row < rows;) {
    Rollouts group[CALLING_GROUP], *running[CALLING_GROUP], *running_apart[CALLING_GROUP];
    int members = 0, going = 0, going_apart = 0;
    for (; members < group_size && row < rows; members++) {
      const int width = columns - column < LANES ? columns - column : LANES;
      Rollouts *own = &group[members];
      if (outer || width < LANES) running_apart[going_apart++] = own;
      else running[going++] = own;
      *own = (Rollouts){numbers < width, carried + members * carried_size, places[members], row, column, width};
      carry(first_carry, own, 0);
      for (int i = 0; i < in_arrays; i++) own->places[i] = (Place){place_in(&arrays[i], first_step, own), arrays[i].across};
      if ((column += LANES) >= columns) row++, column = 0;
    }
    for (int taken = 0; taken < steps && going + going_apart; taken++) {
      const int t = first_step + direction * taken, before = going_apart;
      if (LOOP.calls) ask_ahead(t, group, members, arrays, tables, room);
      going = advance(t, running, going, strides, tables);
      going_apart = 0;
      for (int member = 0; member < before; member++) {
        Rollouts *own = running_apart[member];
        if (advance_apart(t, own, arrays, strides, tables, waiting)) running_apart[going_apart++] = own;
        if (outer && ++waiting == BLOCK) add_outer(sums, arrays + inputs, BLOCK), waiting = 0;
      }
    }
    for (int i = 0; i < members; i++) carry(last_carry, &group[i], 1);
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
  double *room = LOOP.calls ? malloc((1 + MOST_BATCHES) * GROUP * LANES * sizeof(double) * LOOP.widest_row) : NULL;

  run(*(const int32_t *)in[0]->data, carry_in, out, arrays, tables, carried, carried_size, sums, room);
  free(room);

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
