/**
 * A covariance matrix that stays well clear of singular, even when one endpoint is the sum of others.
 *
 * @param sds Standard deviations
 * @param corr_factor Cholesky factor of the correlations, which are shrunk by a hundredth
 */
matrix covariance(vector sds, matrix corr_factor) {
  return (sds * sds') .* add_diag(0.99 * multiply_lower_tri_self_transpose(corr_factor), 0.01);
}

/**
 * Multiply each subject's sums by coefficients that depend on the missing-value pattern.
 *
 * @param usual Every subject's sums over visits with the commonest pattern
 * @param other Sums for the other patterns, side by side, for the leading subjects that have any
 * @param coefficients One block of rows for each pattern, the commonest first
 */
matrix sum_over_patterns(data matrix usual, data matrix other, matrix coefficients) {
  int width = cols(usual);
  matrix[rows(usual), cols(coefficients)] total = usual * coefficients[1 : width];
  if (rows(other) > 0) {
    total += append_row(other * coefficients[(width + 1) : (width + cols(other))],
                        rep_matrix(0, rows(usual) - rows(other), cols(coefficients)));
  }
  return total;
}

/**
 * What the subject effects change in minus twice the log density:
 * log det(A) - h' inverse(A) h, for each subject's precision A and each class's pull h.
 *
 * The Cholesky factorisation runs for all subjects at once, an entry at a time.
 *
 * @param precision Subject by entry of A's lower triangle, row by row
 * @param pull One subject-by-class table for each effect
 * @return Subject by class
 */
matrix integrate_effects(matrix precision, array[] matrix pull) {
  int E = size(pull);
  int N = rows(precision);
  int C = cols(pull[1]);
  array[E, E] vector[N] factor; // holds the reciprocal on its diagonal
  array[E] matrix[N, C] whitened;
  vector[N] log_det = rep_vector(0, N);
  matrix[N, C] explained = rep_matrix(0, N, C);
  for (e in 1 : E) {
    matrix[N, C] remainder = pull[e];
    for (f in 1 : e) {
      vector[N] entry = precision[ : , (e * (e - 1)) %/% 2 + f];
      for (g in 1 : (f - 1)) {
        entry -= factor[e, g] .* factor[f, g];
      }
      if (f < e) {
        factor[e, f] = entry .* factor[f, f];
        // stanli's diag_pre_multiply is quadratic in N, hence rep_matrix.
        remainder -= rep_matrix(factor[e, f], C) .* whitened[f];
      } else {
        factor[e, e] = inv_sqrt(entry);
        log_det += log(entry);
      }
    }
    remainder = rep_matrix(factor[e, e], C) .* remainder;
    whitened[e] = remainder;
    explained += square(remainder);
  }
  return rep_matrix(log_det, C) - explained;
}

/**
 * Log density of the residuals of every subject under every class, with correlated
 * noise and a correlated random level and slope for each endpoint, without the 2 pi term.
 *
 * Write a visit's values and regressors as one vector d. Its residual for endpoint k
 * under class c is d' residual_map[k][:, c], so sums of d stand in for the visits.
 *
 * @param residual_map For each endpoint, term by class
 * @param noise_cov Covariance of one visit's noise
 * @param effect_cov Covariance of the K levels followed by the K slopes
 * @param seen For each pattern, 1 where it holds the endpoint
 * @param usual_sums, other_sums Sums of d, and of d times the slope's regressor s
 * @param usual_products, other_products Sums of d[left] d[right], doubled off the diagonal
 * @param left, right The terms in each pair
 * @param moments Sums of 1, s and s^2, each subject by pattern
 * @return Subject by class
 */
matrix correlated_table(array[] matrix residual_map, matrix noise_cov, matrix effect_cov,
                        data array[] vector seen,
                        data array[] matrix usual_sums, data array[] matrix other_sums,
                        data matrix usual_products, data matrix other_products,
                        data array[] int left, data array[] int right,
                        data array[] matrix moments) {
  int K = size(residual_map);
  int D = rows(residual_map[1]);
  int C = cols(residual_map[1]);
  int P = size(seen);
  int N = rows(usual_products);
  int F = size(left);
  array[K] matrix[P * D, C] weighted_maps;
  matrix[P * F, C] pair_coefficients;
  matrix[P, K * K] noise_precisions;
  vector[P] noise_log_det;
  for (p in 1 : P) {
    // Ones on the diagonal stand in for the missing endpoints and drop out again.
    matrix[K, K] mask = seen[p] * seen[p]';
    matrix[K, K] padded = mask .* noise_cov + diag_matrix(1 - seen[p]);
    matrix[K, K] noise_precision = mask .* inverse_spd(padded);
    matrix[F, C] pairs = rep_matrix(0, F, C);
    for (k in 1 : K) {
      matrix[D, C] weighted = rep_matrix(0, D, C);
      for (l in 1 : K) {
        weighted += noise_precision[k, l] * residual_map[l];
      }
      weighted_maps[k][((p - 1) * D + 1) : (p * D)] = weighted;
      pairs += residual_map[k][left] .* weighted[right];
    }
    pair_coefficients[((p - 1) * F + 1) : (p * F)] = pairs;
    noise_precisions[p] = to_row_vector(noise_precision);
    noise_log_det[p] = log_determinant(padded);
  }

  matrix[2 * K, 2 * K] effect_precision = inverse_spd(effect_cov);
  matrix[N, K * (2 * K + 1)] precision;
  array[2 * K] matrix[N, C] pull;
  for (e in 1 : (2 * K)) {
    int e_slope = (e - 1) %/% K;
    int k = e - e_slope * K;
    pull[e] = sum_over_patterns(usual_sums[e_slope + 1], other_sums[e_slope + 1], weighted_maps[k]);
    for (f in 1 : e) {
      int f_slope = (f - 1) %/% K;
      int l = f - f_slope * K;
      precision[ : , (e * (e - 1)) %/% 2 + f] = effect_precision[e, f]
          + moments[e_slope + f_slope + 1] * noise_precisions[ : , (k - 1) * K + l];
    }
  }
  return -0.5 * (sum_over_patterns(usual_products, other_products, pair_coefficients)
                 + integrate_effects(precision, pull)
                 + rep_matrix(moments[1] * noise_log_det + log_determinant(effect_cov), C));
}
