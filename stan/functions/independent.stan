/**
 * Log density of one endpoint for every subject under every class, with a
 * compound-symmetric covariance and without the 2 pi term.
 *
 * Write a visit's value and regressors as one vector d. Its residual under
 * class c is d' residual_map[:, c], so sums of d stand in for the visits.
 *
 * @param residual_map Term by class
 * @param shared_variance By class: the variance that a subject's visits share
 * @param noise_variance The variance of each visit alone
 * @param counts By subject: the number of values
 * @param sums Subject by term: sums of d
 * @param products Subject by pair: sums of d[left] d[right], doubled off the diagonal
 * @param left, right The terms in each pair
 * @return Subject by class
 */
matrix compound_symmetry_table(matrix residual_map, row_vector shared_variance,
                               real noise_variance, data vector counts,
                               data matrix sums, data matrix products,
                               data array[] int left, data array[] int right) {
  int N = rows(sums);
  int C = cols(residual_map);
  matrix[N, C] total_variance = noise_variance + counts * shared_variance;
  matrix[N, C] explained = square(sums * diag_post_multiply(residual_map, sqrt(shared_variance)))
                           ./ total_variance;
  matrix[N, C] squares = products * (residual_map[left] .* residual_map[right]);
  real log_noise = log(noise_variance);
  return -0.5 * ((squares - explained) / noise_variance + log(total_variance)
                 + rep_matrix((counts - 1) * log_noise, C));
}
