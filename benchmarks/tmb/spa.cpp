// Sequential population analysis in both formulations, as a peer for jaxassess.
// Catchability is concentrated out, the tape is made once, and each replicate's indices are swapped in.
// Every choice below is made while taping, so a setting that is not used costs nothing.
#include <TMB.hpp>

// F from C / survivors = F (exp(Z) - 1) / Z. Three of Newton's steps from Pope's F reach the root.
template <class Type>
Type baranov_f(Type odds, Type m) {
  Type f = log(1 + odds * exp(-m / 2));
  for (int step = 0; step < 3; step++) {
    Type z = f + m, grown = exp(z), mean = (grown - 1) / z;
    f -= (f * mean - odds) / (mean + f * (grown - mean) / z);
  }
  return f;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(adapt);  // 1: survivors after the last year and a rule for the oldest age. 0: all free
  DATA_INTEGER(gamma_errors);
  DATA_INTEGER(baranov);
  DATA_INTEGER(heinke);
  DATA_IVECTOR(reference);  // the ages that set the oldest age's F
  DATA_VECTOR(last_share);  // partial recruitment, where it gives that F in the last year, and otherwise 0
  DATA_MATRIX(catches);     // year x true age, from the first survey year on
  DATA_MATRIX(m);
  DATA_IVECTOR(obs_series);
  DATA_IVECTOR(obs_year);
  DATA_IVECTOR(obs_age);
  DATA_VECTOR(series_time);
  DATA_IVECTOR(series_power);       // from 1, and 0 for none
  DATA_IVECTOR(series_dispersion);  // from 0
  DATA_VECTOR(observed);
  DATA_UPDATE(observed);
  PARAMETER_VECTOR(x);  // log numbers, and then log powers

  int years = catches.rows(), ages = catches.cols(), oldest = ages - 1;
  matrix<Type> n(years + 1, ages), z(years, ages);
  n.setZero();
  z.setZero();
  for (int a = 0; a < ages; a++) n(adapt ? years : years - 1, a) = exp(x(a));
  for (int y = adapt ? years - 1 : years - 2; y >= 0; y--) {
    for (int a = 0; a < oldest; a++) {
      if (baranov) {
        z(y, a) = m(y, a);
        if (asDouble(catches(y, a)) > 0) z(y, a) += baranov_f(catches(y, a) / n(y + 1, a + 1), m(y, a));
        n(y, a) = n(y + 1, a + 1) * exp(z(y, a));
      } else {
        n(y, a) = n(y + 1, a + 1) * exp(m(y, a)) + catches(y, a) * exp(m(y, a) / 2);
        if (adapt) z(y, a) = log(n(y, a) / n(y + 1, a + 1));
      }
    }
    if (!adapt) {
      n(y, oldest) = exp(x(ages + y));
      continue;
    }
    Type f = 0, unfished = 0, left = 0;
    if (y == years - 1 && asDouble(last_share(oldest)) > 0) {
      int full = 0;
      for (int a = 0; a < oldest; a++)
        if (asDouble(last_share(a)) == 1) f += z(y, a) - m(y, a), full++;
      f *= last_share(oldest) / full;
    } else if (heinke) {
      for (int i = 0; i < reference.size(); i++) {
        unfished += n(y, reference(i)) * exp(-m(y, reference(i)));
        left += n(y + 1, reference(i) + 1);
      }
      f = log(unfished / left);
    } else {
      for (int i = 0; i < reference.size(); i++) f += z(y, reference(i)) - m(y, reference(i));
      f /= int(reference.size());
    }
    z(y, oldest) = f + m(y, oldest);
    n(y, oldest) = catches(y, oldest) * z(y, oldest) / (f * (1 - exp(-z(y, oldest))));
  }

  // The observed over the predicted, less catchability: as it is for gamma errors, and else its logarithm.
  int count = observed.size(), groups = series_dispersion.maxCoeff() + 1;
  vector<Type> ratio(count), level(series_time.size()), values(series_time.size());
  level.setZero();
  values.setZero();
  for (int i = 0; i < count; i++) {
    int s = obs_series(i), y = obs_year(i), a = obs_age(i);
    bool later = asDouble(series_time(s)) > 0;
    Type elapsed = later ? series_time(s) * z(std::min(y, years - 1), a) : Type(0);
    if (gamma_errors) {
      ratio(i) = observed(i) / n(y, a);
      if (later) ratio(i) *= exp(elapsed);
    } else if (series_power(s)) {
      ratio(i) = log(observed(i)) - exp(x(ages + series_power(s) - 1)) * (log(n(y, a)) - elapsed);
    } else {
      ratio(i) = log(observed(i) / n(y, a)) + elapsed;
    }
    level(s) += ratio(i);
    values(s) += 1;
  }
  level /= values;

  Type objective = 0, dispersion = 0;
  if (gamma_errors) {  // half the deviance
    objective = (values * log(level)).sum() - log(ratio).sum();
    if (isDouble<Type>::value)  // only when reporting, so it stays off the tape
      for (int i = 0; i < count; i++) dispersion += pow(ratio(i) / level(obs_series(i)) - 1, 2) / count;
  } else {
    vector<Type> squares(groups), sizes(groups);
    squares.setZero();
    sizes.setZero();
    for (int i = 0; i < count; i++) {
      Type error = ratio(i) - level(obs_series(i));
      squares(series_dispersion(obs_series(i))) += error * error;
      sizes(series_dispersion(obs_series(i))) += 1;
    }
    objective = (groups > 1 ? (sizes * log(squares)).sum() : squares(0)) / 2;
    dispersion = groups > 1 ? Type(1) : squares(0) / count;
  }
  REPORT(dispersion);
  return objective;
}
