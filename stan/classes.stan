// Latent classes over a Gaussian process. Given the baseline, a class shifts the process by its own curves
// and stretches each endpoint by its own scale; its weight depends on the baseline. The class and the
// process are integrated out, so the cost is linear in the endpoints. docs/models.md states the model.
functions {
  #include functions/mixture.stan
}
data {
  int<lower=1> N; // subjects
  int<lower=1> K; // endpoints
  int<lower=1> C; // classes
  int<lower=1> G; // regressors of the class weights, the first constant
  int<lower=1> F; // pairs of terms within a block; the terms are K residuals, then 3 curves for each
  array[F] int<lower=1, upper=4 * K> left;
  array[F] int<lower=1, upper=4 * K> right;
  matrix[N, F] products; // of two terms through the process's precision, doubled off the diagonal
  matrix[N, K] counts; // follow-up values of each endpoint
  matrix[N, G] gate_regressors;
  vector<lower=0>[K] least_scale; // rounding's share of the noise, so that ties cannot collapse a class
  vector<lower=0>[N] weight; // under 1 for subjects borrowed from another study
  real<lower=0> curve_sd;
  real<lower=0> shared_scale_sd;
  real<lower=0> own_scale_sd;
  real<lower=0> gate_sd;
}
parameters {
  matrix[3 * K, C] curve;
  matrix[K, C] log_scale;
  matrix[G, C] gate;
}
transformed parameters {
  matrix[K, C] class_scale = sqrt(exp(2 * log_scale) + rep_matrix(square(least_scale), C));
}
model {
  matrix[K, C] log_class_scale = log(class_scale);
  matrix[K, C] shrink = exp(-log_class_scale);
  matrix[4 * K, C] residual_map = append_row(shrink, -curve .* append_row(shrink, append_row(shrink, shrink)));
  matrix[N, C] log_odds = gate_regressors * gate;
  matrix[N, C] table = products * (-0.5 * residual_map[left] .* residual_map[right])
                       - counts * log_class_scale + log_odds;
  target += dot_product(weight, rows_log_sum_exp(table) - log(exp(log_odds) * rep_vector(1, C)));

  to_vector(curve) ~ normal(0, curve_sd);
  // A class tends to be noisy or quiet in all endpoints at once.
  target += -0.5 / square(own_scale_sd)
            * (sum(square(log_scale))
               - dot_self(rep_row_vector(1, K) * log_scale) / (K + square(own_scale_sd / shared_scale_sd)));
  to_vector(gate) ~ normal(0, gate_sd);
}
