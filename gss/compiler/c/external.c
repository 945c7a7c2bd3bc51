/* The external steps of a group of vectors, in as few calls as can be: a call to another process takes microseconds.
 *
 * Before a step is taken, each vector rehearses it up to its first call that has no answer yet, and leaves its rows in
 * a batch. One call answers them all. So it goes for each call of the step, which then finds its answers waiting. */
#include "step.h"

struct Batch {
  const void *address; /* of the step that the rows are for; NULL while there are none */
  int64_t rows;
  double *inputs, *outputs;
};

static void call_at(const void *address, int64_t rows, const double *inputs, double *outputs) {
  void (*external)(int64_t count, const double *inputs, double *outputs);
  __builtin_memcpy(&external, address, sizeof external);
  external(rows, inputs, outputs);
}

/* A row for each active lane. Returns their number. */
static int to_rows(double *rows, const f64 *x, int size, mask active) {
  int count = 0;
  EACH_LANE if (active[lane]) {
    for (int i = 0; i < size; i++) rows[count * size + i] = x[i][lane];
    count++;
  }
  return count;
}

static void from_rows(f64 *y, const double *rows, int size, mask active) {
  EACH_LANE {
    for (int i = 0; i < size; i++) y[i][lane] = active[lane] ? rows[i] : 0;
    if (active[lane]) rows += size;
  }
}

int answered(f64 *y, int outputs, const f64 *x, int inputs, const void *address, mask active, Answers *answers,
             int call, Batch *batch) {
  if (call < answers->count) {
    from_rows(y, answers->rows[call], outputs, active);
  } else if (!batch) {
    double rows_in[LANES * inputs], rows_out[LANES * outputs];
    call_at(address, to_rows(rows_in, x, inputs, active), rows_in, rows_out);
    from_rows(y, rows_out, outputs, active);
  } else {
    if (batch->address && batch->address != address) return 0; /* another branch's step, which a later batch takes */
    batch->address = address;
    answers->rows[answers->count++] = batch->outputs + batch->rows * outputs;
    batch->rows += to_rows(batch->inputs + batch->rows * inputs, x, inputs, active);
    return 0;
  }
  return 1;
}
