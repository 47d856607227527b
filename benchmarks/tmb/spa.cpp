// Sequential population analysis with gamma errors, in both formulations, as a peer for jaxassess.
// Catchability is concentrated out, the tape is made once, and each replicate's indices are swapped in.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(adapt);      // 1: survivors after the last year and a rule for the oldest age. 0: all free
  DATA_MATRIX(catches);     // year x true age, from the first survey year on
  DATA_MATRIX(m);
  DATA_IVECTOR(obs_series);
  DATA_IVECTOR(obs_year);
  DATA_IVECTOR(obs_age);
  DATA_VECTOR(series_time);
  DATA_VECTOR(observed);
  DATA_UPDATE(observed);
  PARAMETER_VECTOR(x);  // log numbers

  int years = catches.rows(), ages = catches.cols(), oldest = ages - 1;
  matrix<Type> n(years + 1, ages), z(years, ages);
  n.setZero();
  z.setZero();
  for (int a = 0; a < ages; a++) n(adapt ? years : years - 1, a) = exp(x(a));
  for (int y = adapt ? years - 1 : years - 2; y >= 0; y--) {
    for (int a = 0; a < oldest; a++) {
      n(y, a) = n(y + 1, a + 1) * exp(m(y, a)) + catches(y, a) * exp(m(y, a) / 2);
      if (adapt) z(y, a) = log(n(y, a) / n(y + 1, a + 1));
    }
    if (adapt) {
      Type f = 0;
      for (int a = oldest - 3; a < oldest; a++) f += (z(y, a) - m(y, a)) / 3;
      z(y, oldest) = f + m(y, oldest);
      n(y, oldest) = catches(y, oldest) * z(y, oldest) / (f * (1 - exp(-z(y, oldest))));
    } else {
      n(y, oldest) = exp(x(ages + y));
    }
  }

  vector<Type> sum_ratio(series_time.size()), count(series_time.size());
  sum_ratio.setZero();
  count.setZero();
  Type half_deviance = 0;
  for (int i = 0; i < observed.size(); i++) {
    int s = obs_series(i), y = obs_year(i), a = obs_age(i);
    Type ratio = observed(i) / n(y, a);
    if (adapt) ratio *= exp(series_time(s) * z(std::min(y, years - 1), a));
    sum_ratio(s) += ratio;
    count(s) += 1;
    half_deviance -= log(ratio);
  }
  half_deviance += (count * log(sum_ratio / count)).sum();

  Type dispersion = 0;
  if (isDouble<Type>::value) {  // only when reporting, so it stays off the tape
    for (int i = 0; i < observed.size(); i++) {
      int s = obs_series(i), y = obs_year(i), a = obs_age(i);
      Type ratio = observed(i) / n(y, a) * exp(series_time(s) * z(std::min(y, years - 1), a));
      dispersion += pow(ratio * count(s) / sum_ratio(s) - 1, 2) / observed.size();
    }
  }
  REPORT(dispersion);
  return half_deviance;
}
