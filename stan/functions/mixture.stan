/**
 * Integrate the class out of a subject-by-class table of log joint densities.
 *
 * @return The log of the sum of the exponentials of each row
 */
vector rows_log_sum_exp(matrix table) {
  vector[rows(table)] total;
  for (i in 1 : rows(table)) {
    total[i] = log_sum_exp(table[i]);
  }
  return total;
}
