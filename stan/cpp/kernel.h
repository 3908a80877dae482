/* The C interface of the recursion that every model uses. docs/methods.md derives it.
 *
 * A state with threshold a is a chain of a ages. At each age a stay either ends or goes on; the last age loops on
 * itself, which gives a geometric tail. "Ages" below is the sum of the thresholds, state after state. Arrays are
 * row-major. Nothing is checked here: callers pass consistent sizes.
 */
#ifndef HSMM_KERNEL_H
#define HSMM_KERNEL_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
  int states;
  int steps; /* of all recordings, laid end to end */
  int recordings;
  const int* lengths;    /* [recordings] */
  const int* thresholds; /* [states] */

  const double* log_leave;     /* [hazard_sets][ages] log hazard */
  const double* log_stay;      /* [hazard_sets][ages] log(1 - hazard); finite except at a state's last age */
  int hazard_sets;             /* 0 or 1 for one table, or dwell_sets */
  const double* log_start;     /* [start_sets][ages] */
  int start_sets;              /* 1, or one a recording */
  const double* log_switching; /* [switching_sets][from][to], given that a stay ends */
  int switching_sets;
  const int* switching_set; /* [steps] the set for the move into each step, counted from 1; null for 1 or one a step */

  /* A stay has the hazards of the set of the step at which it began, or of the recording's first step if it began
   * before that. A stay in the tail takes the hazard of the one that has just reached the threshold. */
  int dwell_sets;       /* the distinct rows of the dwell covariates; 0 for one a step */
  const int* dwell_set; /* [steps] counted from 1; null for 1 or one a step */

  /* Optional: a state with a nonzero family has these parameters, and ignores log_leave and log_stay. The families
   * are dwell_poisson, dwell_negative_binomial, dwell_truncated_poisson and dwell_geometric of codes.stan.
   *
   * A state of the family dwell_stepwise keeps its first table of hazards. Its log_rate, at the set of the step moved
   * into, is added to the log odds of staying at every age. */
  const int* dwell_family; /* [states], or null */
  const double* log_rate;  /* [states][dwell_sets] */
  const double* shape;     /* [states][shape_sets], read only for the negative binomial */
  int shape_sets;          /* 0 or 1 for one shape, or dwell_sets */

  /* The log emission density of a step is a sum of table rows and Gaussian terms. */
  int channels;
  const int* row; /* [channels][steps] counted from 1, 0 if missing; null for one channel with a row a step */
  int table_rows;
  const double* table; /* [table_rows][states] */
  int terms;
  const int* term_width;  /* [terms] how many features each term takes; negative if they are those of the term before */
  const double* features; /* [positive widths][steps]; a term's first is 1, and all are 0 where it is missing */
  const double* weights;  /* [all widths + terms][states]; a term has c then w, and adds c - (w . features)^2 / 2 */
  const int* label;       /* [steps] the known state counted from 1, 0 if unknown; or null */

  /* Optional: the time from the step before, which is 0 at a recording's first. The model is then in continuous time, and
   * only hsmm_log_likelihood and hsmm_phase_moves take it. A state's ages are phases that a stay passes through at equal
   * rates. The rate of a move is its switching over the state's mean stay, whose log is log_rate if it has the family
   * dwell_erlang, and otherwise over the switching to itself. Both are those of the step moved into. log_leave and log_stay
   * play no part, and in place of their derivatives come the expected exits from each phase and the time spent in it. */
  const double* gaps; /* [steps] */
} hsmm_model;

/* Derivatives of the log likelihood, each shaped like its namesake. All are overwritten. For the log probabilities
 * they are expected counts; for a table with a row a step they are the smoothed state probabilities. */
typedef struct {
  double* log_leave;
  double* log_stay;
  double* log_start;
  double* log_switching;
  double* log_rate;
  double* shape;
  double* table;
  double* weights;
  int unwanted; /* if so, they may be left unfinished */
} hsmm_gradient;

/* The log likelihood: minus infinity if no path is possible, NaN if an input is. With depth 0 the vectorised pass
 * runs wherever it can vouch for its result. A positive depth asks for the log-space pass, which keeps every path
 * within that many nats of mattering and so gives tiny probabilities to full relative precision. A negative
 * depth asks for the vectorised pass alone, and gives NaN where that cannot vouch for its result. */
double hsmm_log_likelihood(const hsmm_model* model, double depth, const hsmm_gradient* gradient);

/* The log hazards of a dwell family at ages 1 to `threshold`, as [3][2][threshold]: the values, their derivatives
 * by the log rate and by the shape, each for leaving and for staying. */
void hsmm_count_hazards(int family, double log_rate, double shape, int threshold, double* hazards);

/* For a model in continuous time, the log probabilities [steps][from][to] of the moves between its phases into each step.
 * Returns 0 if a rate is out of range. */
int hsmm_phase_moves(const hsmm_model* model, double* logs);

/* Filtered state probabilities [steps][states], and each step's log density given the earlier ones [steps]. */
void hsmm_filter(const hsmm_model* model, double* probabilities, double* log_predictive);

/* The log weight of each state at each step given the earlier steps, [steps][2][states]: of stays that go on or are a
 * recording's first, and of those that begin there. */
void hsmm_predict(const hsmm_model* model, double* log_weights);

/* The long-run probabilities [steps][ages] if the model's steps repeat for ever. Its start and emissions are not used. */
void hsmm_periodic(const hsmm_model* model, double* probabilities);

/* The most likely sequence of states [steps], counted from 0. Returns its joint log density with the data. */
double hsmm_best_path(const hsmm_model* model, int* path);

/* Independent draws of the state sequence given the data, [count][steps]. Returns the log likelihood. */
double hsmm_sample_paths(const hsmm_model* model, uint64_t seed, int count, int* paths);

#ifdef __cplusplus
}
#endif

#endif
