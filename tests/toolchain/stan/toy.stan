// Independent normals with known scales; the sum of squares comes from C++.
functions {
  real sum_of_squares(data vector y);
#include functions/shift.stan
}
data {
  int<lower=0> N;
  vector[N] y;
  int<lower=0> R;
  int<lower=0> C;
  array[R, C] real table;
  array[R, C] int counts;
  vector[2] scale;
  real wall;
}
parameters {
  vector[2] x;
  real<lower=0> positive;
}
model {
  if (x[1] > wall) {
    reject("x is beyond the wall");
  }
  for (k in 1:2) {
    if (scale[k] < positive_infinity()) {
      target += -0.5 * square((x[k] - shift()) / scale[k]);
    }
  }
  positive ~ exponential(2);
}
generated quantities {
  real squares = sum_of_squares(y);
  real noise = normal_rng(0, 1);
  array[R, C] real echo = table;
}
