// Zhao and Gamalo's latent-class model, with classes and random effects integrated out.
// Values are standardised residuals from a pooled regression; docs/models.md states the model.
functions {
  #include functions/mixture.stan
  #include functions/independent.stan
}
data {
  int<lower=1> N; // subjects
  int<lower=1> K; // endpoints
  int<lower=1> C; // classes
  int<lower=1> M; // sites
  int<lower=1> F; // pairs of terms; the terms are the value, three of time and the baseline
  array[F] int<lower=1, upper=5> left;
  array[F] int<lower=1, upper=5> right;
  int<lower=0> most; // values of one endpoint from one subject
  array[K, N] int<lower=1, upper=most + 1> count_rows; // each subject's count of values, plus 1
  array[K] matrix[N, 5] sums;
  array[K] matrix[N, F] products;
  array[N] int<lower=1, upper=M + 1> site; // M + 1 where it is not known
  vector<lower=0>[K] rounding_sd; // a floor on the noise, so that ties cannot collapse it
  vector<lower=0>[N] weight; // under 1 for subjects borrowed from another study
}
parameters {
  array[K] matrix[3, C] curve;
  matrix<lower=0>[3, K] curve_precision;
  vector[K] baseline_slope;
  vector<lower=0>[K] baseline_precision;
  matrix<lower=0>[K, C] site_precision;
  vector<lower=0>[K] subject_precision;
  vector<lower=0>[K] noise_precision;
  real<lower=1, upper=3> alpha;
  row_vector[C] share_raw;
  matrix[M, C] site_raw;
}
transformed parameters {
  // Both Dirichlets are normalised gamma variates. The log of a Gamma(alpha / C) has a very
  // long left tail, which is squeezed here so that one step size suits full and empty classes.
  real squeeze = C / 4.0;
  row_vector[C] log_share = share_raw - squeeze * log1p_exp(-share_raw - 3);
  vector[K] noise_variance = inv(noise_precision) + square(rounding_sd);
  matrix[K, C] shared_variance = inv(site_precision) + rep_matrix(inv(subject_precision), C);
}
model {
  matrix[M, C] site_share = exp(site_raw);
  matrix[M + 1, C] log_prior = rep_matrix(log_share - log_sum_exp(log_share), M + 1)
      + append_row(site_raw - rep_matrix(log(rep_row_vector(1, M) * site_share), M), rep_row_vector(0, C));
  matrix[N, C] table = log_prior[site];
  for (k in 1 : K) {
    matrix[5, C] residual_map = append_row(rep_row_vector(1, C),
                                           -append_row(curve[k], rep_row_vector(baseline_slope[k], C)));
    table += compound_symmetry_table(residual_map, shared_variance[k], noise_variance[k],
                                     count_rows[k], sums[k], products[k], left, right, most);
    for (j in 1 : 3) {
      curve[k][j] ~ normal(0, inv_sqrt(curve_precision[j, k]));
    }
  }
  target += dot_product(weight, rows_log_sum_exp(table));

  target += alpha / C * sum(log_share) - sum(exp(log_share)) - C * lgamma(alpha / C);
  target += sum(log1p(squeeze * inv_logit(-share_raw - 3)));
  target += sum(site_raw) - sum(site_share);
  baseline_slope ~ normal(0, inv_sqrt(baseline_precision));
  to_vector(curve_precision) ~ gamma(1, 1);
  baseline_precision ~ gamma(1, 1);
  to_vector(site_precision) ~ gamma(1, 1);
  subject_precision ~ gamma(1, 1);
  noise_precision ~ gamma(1, 1);
}
