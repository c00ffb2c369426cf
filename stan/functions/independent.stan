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
 * @param count_rows By subject: the number of values, plus 1
 * @param sums Subject by term: sums of d
 * @param products Subject by pair: sums of d[left] d[right], doubled off the diagonal
 * @param left, right The terms in each pair
 * @param most The largest count
 * @return Subject by class
 */
matrix compound_symmetry_table(matrix residual_map, row_vector shared_variance,
                               real noise_variance, data array[] int count_rows,
                               data matrix sums, data matrix products,
                               data array[] int left, data array[] int right, data int most) {
  int C = cols(residual_map);
  // What depends on the count alone is worked out once for each count, from 0 in row 1.
  vector[most + 1] n = linspaced_vector(most + 1, 0, most);
  matrix[most + 1, C] inflation = 1 + n * (shared_variance / noise_variance);
  matrix[most + 1, C] shrinkage = rep_matrix(0.5 * shared_variance / square(noise_variance), most + 1)
                                  ./ inflation;
  real log_noise = log(noise_variance);
  matrix[most + 1, C] constant = -0.5 * (log(inflation) + rep_matrix(n * log_noise, C));
  return products * (-0.5 / noise_variance * residual_map[left] .* residual_map[right])
         + shrinkage[count_rows] .* square(sums * residual_map) + constant[count_rows];
}
