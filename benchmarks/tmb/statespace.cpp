// The state-space model of North Sea cod, and nothing more: one F for each age, independent errors, scaled catches.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // logarithms
  DATA_UPDATE(observed);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_VECTOR(season);    // negative for a catch
  DATA_IVECTOR(level);    // places in x: of log q or of a catch's log scale, and -1 for none
  DATA_IVECTOR(error_sd);
  DATA_IVECTOR(f_sd);
  DATA_IVECTOR(process_sd);
  DATA_MATRIX(m);
  DATA_MATRIX(spawning_weight);
  PARAMETER_VECTOR(x);    // the last is atanh of the correlation
  PARAMETER_MATRIX(log_n);
  PARAMETER_MATRIX(log_f);

  int years = m.rows(), ages = m.cols(), last = ages - 1;
  const double log_root_2pi = 0.9189385332046727;
  vector<Type> precision = exp(-x);
  matrix<Type> z = log_f.array().exp() + m.array();
  Type rho = tanh(x(x.size() - 1)), widening = 1 / sqrt(1 - rho * rho), squares = 0, logs = 0;

  for (int a = 0; a < ages; a++) logs += Type(years - 1) * (x(f_sd(a)) + x(process_sd(a)) + 2 * log_root_2pi);
  logs -= Type((years - 1) * last) * log(widening);
  for (int y = 1; y < years; y++) {
    Type younger = 0;
    for (int a = 0; a < ages; a++) {
      Type step = (log_f(y, a) - log_f(y - 1, a)) * precision(f_sd(a));
      Type own = a ? (step - rho * younger) * widening : step;
      younger = step;
      Type expected = a ? log_n(y - 1, a - 1) - z(y - 1, a - 1) : log_n(y - 1, 0);
      if (a == last) expected += log(1 + exp(log_n(y - 1, a) - z(y - 1, a) - expected));
      Type error = (log_n(y, a) - expected) * precision(process_sd(a));
      squares += own * own + error * error;
    }
  }
  for (int i = 0; i < observed.size(); i++) {
    int y = year(i), a = age(i);
    Type mean = log_n(y, a);
    if (season(i) < 0) {
      mean += log_f(y, a) + log((1 - exp(-z(y, a))) / z(y, a));
      if (level(i) >= 0) mean -= x(level(i));
    } else {
      mean += x(level(i)) - season(i) * z(y, a);
    }
    Type error = (observed(i) - mean) * precision(error_sd(i));
    squares += error * error;
    logs += x(error_sd(i)) + log_root_2pi;
  }
  vector<Type> ssb = (log_n.array().exp() * spawning_weight.array()).rowwise().sum();
  ADREPORT(ssb);
  return squares / 2 + logs;
}
