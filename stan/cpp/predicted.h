/* The likelihood of a model whose parameters follow predictors, with its gradient by the parameter vector.
 *
 * This is what hsmm.stan calls. The kernel evaluates the predictors and the emission families itself, so that nothing
 * with an entry for each step reaches the autodiff tape. Codes are those of functions/codes.stan.
 */
#ifndef HSMM_PREDICTED_H
#define HSMM_PREDICTED_H

#include "kernel.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One parameter of one state, at each distinct row of its part's covariates. Positions are counted from 1, as Stan has
 * them. With the effect e = x . slopes it is value[slot] + e, or value[slot] * exp(e) under the log link. */
typedef struct {
  int slot;
  int link;
  int slopes;      /* how many have a regressor of their own; 0 for a constant */
  int first_slope; /* the slopes are consecutive in `value` */
  int first_x;     /* where its regressors begin in `x`, as [slopes + 2 factors][rows] */
  int factors;     /* terms by group. Each has two regressors: which slope applies, counted from 0, and its multiplier */
} hsmm_predictor;

/* A column of the data, reduced to its distinct rows of value and covariates, in order of first appearance. */
typedef struct {
  int family;
  int zeros;                        /* if there are extra zeros, the last parameter is the logit of their probability */
  int parameters;                   /* of each state, in the order that functions/emissions.stan takes them */
  const hsmm_predictor* predictors; /* [states][parameters] */
  int rows;
  const double* y;          /* [rows] */
  const double* statistics; /* [hsmm_statistic_count][rows], from hsmm_statistics */
  int basis_size;
  const double* basis; /* [basis_size][rows] all else that a row's density reads, such as its trials */
  const int* row;      /* [steps] counted from 1, 0 if missing */
} hsmm_channel;

typedef struct hsmm_predicted {
  int values;
  const double* value; /* [values] */
  const double* x;     /* the regressors of all predictors */

  int channels; /* their log densities add to the model's own table rows and Gaussian terms */
  const hsmm_channel* channel;

  /* [states][2], the rate and the shape at each of the model's dwell sets, for the states with a dwell_family. They
   * take the place of the model's log_rate and shape. Null if no state has one. A stepwise state's log_rate is the
   * effect of its first predictor. */
  const hsmm_predictor* dwell;

  /* [from][to], the log odds of each move at each of the model's switching sets; minus infinity in `value` forbids a
   * move. They take the place of the model's log_switching. Null if switching is constant. */
  const hsmm_predictor* switching;
} hsmm_predicted;

/* How many statistics of each value a family wants computed beforehand, or -1 if the kernel has no code for it.
 * The binomial's also depend on the trials, which must follow the values in `y`. */
int hsmm_statistic_count(int family);
void hsmm_statistics(int family, int rows, const double* y, double* statistics);

/* As hsmm_log_likelihood at depth 0. `by_value` [values] is overwritten. The gradient's arrays for what the predictors
 * replace are not used. */
double hsmm_predicted_log_likelihood(const hsmm_model* model, const hsmm_predicted* predicted,
                                     const hsmm_gradient* gradient, double* by_value);

/* Another law for the first step of a stay that begins within a recording. Each array is shaped like the model's. */
typedef struct {
  const double* table;   /* added to the model's table */
  const double* weights; /* in place of the model's weights */
  double* by_table;      /* their derivatives, which are overwritten */
  double* by_weights;
} hsmm_entry;

/* The same with such a law, or without if `entry` is null. */
double hsmm_entered_log_likelihood(const hsmm_model* model, const hsmm_predicted* predicted, const hsmm_entry* entry,
                                   const hsmm_gradient* gradient, double* by_value);

/* Writes the first row of hsmm_periodic to `start`. Or, given that row and the derivatives by its logs, it overwrites the
 * gradient and `by_value`. The model's start_sets are 0. */
void hsmm_predicted_periodic_start(const hsmm_model* model, const hsmm_predicted* predicted, double* start,
                                   const double* by_log_start, const hsmm_gradient* gradient, double* by_value);

#ifdef __cplusplus
}
#endif

#endif
