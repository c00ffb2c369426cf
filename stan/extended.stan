// Latent classes with correlated endpoints, class-specific scales, random levels and slopes,
// and class weights that depend on the baseline. Classes and subject effects are integrated out.
// Values are standardised residuals from a pooled regression; docs/models.md states the model.
functions {
  #include functions/mixture.stan
  #include functions/correlated.stan
}
data {
  int<lower=1> N; // subjects
  int<lower=1> K; // endpoints
  int<lower=1> C; // classes
  int<lower=3> X; // regressors: three of time, then those of the baseline
  int<lower=1> G; // regressors of the class weights, the first constant
  int<lower=1> P; // missing-value patterns
  int<lower=1> F; // pairs of terms; the terms are the K values and the X regressors
  int<lower=0, upper=N> N_other; // leading subjects with a pattern other than the commonest
  array[F] int<lower=1, upper=K + X> left;
  array[F] int<lower=1, upper=K + X> right;
  array[P] vector<lower=0, upper=1>[K] seen;
  array[2] matrix[N, K + X] usual_sums;
  array[2] matrix[N_other, (P - 1) * (K + X)] other_sums;
  matrix[N, F] usual_products;
  matrix[N_other, (P - 1) * F] other_products;
  array[3] matrix[N, P] moments;
  matrix[N, K] counts; // values of each endpoint
  matrix[N, G] gate_regressors;
  vector<lower=0>[K] rounding_sd; // a floor on the noise, so that ties cannot collapse a class
  vector<lower=0>[N] weight; // under 1 for subjects borrowed from another study
}
transformed data {
  // A class tends to be noisy or quiet in all endpoints at once.
  matrix[K, K] scale_precision = inverse_spd(add_diag(rep_matrix(square(0.3), K, K), square(0.3)));
}
parameters {
  matrix[X, K] common;
  array[K] matrix[3, C] curve;
  matrix[K, C] log_scale;
  matrix[G, C] gate;
  vector[K] log_noise_sd;
  vector[2 * K] log_effect_sd;
  cholesky_factor_corr[K] noise_corr;
  cholesky_factor_corr[2 * K] effect_corr;
}
transformed parameters {
  matrix[K, C] class_scale = sqrt(exp(2 * log_scale)
                                  + rep_matrix(square(rounding_sd ./ exp(log_noise_sd)), C));
  matrix[K, K] noise_cov = covariance(exp(log_noise_sd), noise_corr);
  matrix[2 * K, 2 * K] effect_cov = covariance(exp(log_effect_sd), effect_corr);
}
model {
  array[K] matrix[K + X, C] residual_map;
  for (k in 1 : K) {
    matrix[X, C] coefficients = rep_matrix(common[ : , k], C);
    coefficients[1 : 3] = coefficients[1 : 3] + curve[k];
    residual_map[k] = append_row(rep_matrix(one_hot_vector(K, k), C), -coefficients)
                      ./ rep_matrix(class_scale[k], K + X);
    to_vector(curve[k]) ~ normal(0, 0.4);
  }
  matrix[K, C] log_class_scale = log(class_scale);
  matrix[N, C] log_odds = gate_regressors * gate;
  matrix[N, C] table = correlated_table(residual_map, noise_cov, effect_cov, seen, usual_sums,
                                        other_sums, usual_products, other_products, left, right,
                                        moments)
                       - counts * log_class_scale + log_odds;
  target += dot_product(weight, rows_log_sum_exp(table) - log(exp(log_odds) * rep_vector(1, C)));

  to_vector(common) ~ std_normal();
  target += -0.5 * sum(log_scale .* (scale_precision * log_scale));
  to_vector(gate) ~ normal(0, 0.8);
  log_noise_sd ~ normal(-0.5, 1);
  log_effect_sd ~ normal(-1, 1);
  noise_corr ~ lkj_corr_cholesky(2);
  effect_corr ~ lkj_corr_cholesky(2);
}
