// ASAP's model for TMB, with the options of the herring run: one block for each fleet and survey, and no
// discards. The objective is that of ja.CatchAtAge, on its solver's scale.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // the log totals by year and series, then the counts by year, series and age
  DATA_UPDATE(observed);
  DATA_IVECTOR(sizes);    // years, ages, fleets, series and selectivity parameters
  DATA_IVECTOR(key);      // by series and age: the parameter, or -1 where the value is `fixed`
  DATA_MATRIX(fixed);
  DATA_IVECTOR(by_age);
  DATA_MATRIX(precision); // of each total, and 0 where there is none
  DATA_MATRIX(size);
  DATA_MATRIX(to_total);  // rows by year and series
  DATA_MATRIX(to_share);
  DATA_VECTOR(timing);
  DATA_MATRIX(m);
  DATA_MATRIX(fecundity);
  DATA_SCALAR(spawning_time);
  DATA_SCALAR(largest_f);
  DATA_MATRIX(on_selectivity);  // each penalty has rows for the precision and the log of the centre
  DATA_MATRIX(on_first);
  DATA_VECTOR(on_recruits);
  DATA_MATRIX(pull);
  PARAMETER_VECTOR(x);

  int years = sizes(0), ages = sizes(1), fleets = sizes(2), series = sizes(3), count = sizes(4);
  int at_f = count, at_q = at_f + years * fleets, at_first = at_q + series - fleets;
  int at_recruits = at_first + ages - 1, last = x.size() - 1;
  Type nll = 0;
  vector<Type> p = exp(vector<Type>(x.head(count))), highest(series);
  for (int i = 0; i < count; i++) {
    if (on_selectivity(0, i) > 0) nll += on_selectivity(0, i) * pow(x(i) - on_selectivity(1, i), 2) / 2;
    if (pull(0, i) > 0) nll += pow(pull(0, i) * log((p(i) + pull(1, i)) / (pull(2, i) + pull(1, i))), 2) / 2;
  }
  matrix<Type> s(series, ages);
  for (int j = 0; j < series; j++) {
    vector<Type> own(ages);
    for (int a = 0; a < ages; a++) own(a) = key(j * ages + a) < 0 ? fixed(j, a) : p(key(j * ages + a));
    for (int a = 0; a < ages; a++)
      s(j, a) = by_age(j) ? own(a) : (1 + exp((own(0) - ages) / own(1))) / (1 + exp((own(0) - a - 1) / own(1)));
    highest(j) = s(j, 0);
    for (int a = 1; a < ages; a++) highest(j) = CppAD::CondExpGt(s(j, a), highest(j), s(j, a), highest(j));
    if (j >= fleets) s.row(j) *= exp(x(at_q + j - fleets));
  }

  Type h = 0.25 * x(last), unfished = exp(x(last - 1)), spawners = 0, alive = 1;
  for (int a = 0; a < ages; a++) {
    Type own = m(years - 1, a);
    spawners += alive * fecundity(years - 1, a) * exp(-spawning_time * own) / (a < ages - 1 ? Type(1) : 1 - exp(-own));
    alive *= exp(-own);
  }
  Type alpha = 4 * h * unfished / spawners / (5 * h - 1), beta = unfished * (1 - h) / (5 * h - 1), ssb = 0;

  vector<Type> log_k(fleets), k(fleets), n(ages), z(ages), survival(ages), mean(ages), cells(ages);
  log_k.setZero();
  for (int y = 0; y < years; y++) {
    z = m.row(y);
    for (int f = 0; f < fleets; f++) {
      k(f) = exp(log_k(f) += x(at_f + y * fleets + f));
      Type excess = k(f) * highest(f) - largest_f;
      nll += CppAD::CondExpGt(excess, Type(0), 1000 * excess * excess, Type(0));
      for (int a = 0; a < ages; a++) z(a) += k(f) * s(f, a);
    }
    vector<Type> spawning = vector<Type>(fecundity.row(y)) * exp(-spawning_time * z);
    Type deviation = y ? x(at_recruits + y - 1) : -x.segment(at_recruits, years - 1).sum();
    for (int a = 1; a < ages && y == 0; a++) ssb += (n(a) = exp(x(at_first + a - 1))) * spawning(a);
    n(0) = alpha * ssb / (beta + ssb) * exp(deviation);
    nll += on_recruits(y) * deviation * deviation / 2;
    for (int a = 0; a < ages && y == 0; a++) nll += on_first(0, a) * pow(log(n(a)) - on_first(1, a), 2) / 2;
    survival = exp(-z);
    mean = n * (1 - survival) / z;
    for (int j = 0; j < series; j++) {
      int row = y * series + j;
      if (precision(y, j) == 0 && size(y, j) == 0) continue;
      Type total = j < fleets ? 1e-5 : 0, whole = 0;
      for (int a = 0; a < ages; a++) {
        if (to_total(row, a) == 0 && to_share(row, a) == 0) continue;
        Type cell = s(j, a) * (j < fleets ? k(j) * mean(a) : n(a) * exp(-timing(j) * z(a)));
        total += cell * to_total(row, a);
        if (size(y, j) == 0 || to_share(row, a) == 0) continue;
        whole += cell;
        nll -= observed(years * series + row * ages + a) * log(cell);
      }
      Type error = observed(row) - log(total);
      nll += precision(y, j) * error * error / 2;
      if (size(y, j) > 0) nll += size(y, j) * log(whole);
    }
    ssb = (n * spawning).sum();
    n *= survival;
    n(ages - 1) += n(ages - 2);
    for (int a = ages - 2; a > 0; a--) n(a) = n(a - 1);
  }
  return nll;
}
