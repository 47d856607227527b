// The paper's CASA for TMB, on classes of one width: the same objective as ja.CASA, on its solver's scale.
// The gamma matrix uses the same series and quadrature, since pgamma's derivatives are far slower.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(observed);  // the catch by year and class, then the typical catch and the unit of recruitment
  DATA_UPDATE(observed);
  DATA_VECTOR(edges);
  DATA_VECTOR(nodes);  // of Gauss-Legendre quadrature: for growth, and then for recruits
  DATA_VECTOR(weights);
  DATA_VECTOR(recruit_nodes);
  DATA_VECTOR(recruit_weights);
  DATA_INTEGER(terms);
  DATA_SCALAR(m);
  PARAMETER_VECTOR(x);

  int n = edges.size() - 1, years = (observed.size() - 2) / n;
  Type width = edges(1) - edges(0), typical = observed(n * years), unit = observed(n * years + 1);
  Type l_inf = exp(x(0)), k = exp(x(1)), beta = exp(x(2)), l50 = exp(x(3)), spread = exp(x(4));
  Type recruit_mean = exp(x(5)), recruit_variance = exp(2 * x(6));
  vector<Type> middle = edges.head(n) + width / 2;

  // The nodes depend only on how many classes are gained.
  matrix<Type> log_gain(n, nodes.size()), falloff(n, nodes.size());
  for (int d = 1; d < n; d++) {
    Type low = log((d - 0.5) * width), high = log((d + 0.5) * width);
    for (int q = 0; q < nodes.size(); q++) {
      log_gain(d, q) = (low + high) / 2 + nodes(q) * (high - low) / 2;
      falloff(d, q) = weights(q) * (high - low) / 2 * exp(-exp(log_gain(d, q)) / beta);
    }
  }
  matrix<Type> growth(n, n);
  Type half = width / 2 / beta, log_half = log(half), gained = 1 - exp(-k);
  for (int i = 0; i < n; i++) {
    Type rounding = 1e-3 * middle(i) * (1e-6 + 1 - exp(-1.0));
    Type shape = rounding * logspace_add(Type(0), (l_inf - middle(i)) * gained / rounding) / beta;
    Type log_gamma = lgamma(shape + 1), level = shape * exp(-shape * x(2) - log_gamma), series = 1;
    for (int j = terms; j > 0; j--) series = 1 + series * half / (shape + j);
    Type total = growth(i, i) = i < n - 1 ? series * exp(shape * log_half - half - log_gamma) : Type(0);
    for (int j = i + 1; j < n - 1; j++) {
      Type sum = 0;
      for (int q = 0; q < nodes.size(); q++) sum += falloff(j - i, q) * exp(shape * log_gain(j - i, q));
      total += growth(i, j) = level * sum;
    }
    growth(i, n - 1) = 1 - total;
  }

  vector<Type> recruits(n), selectivity = 1 / (1 + exp(log(19.0) * (l50 - middle) / spread));
  selectivity /= Type(selectivity(n - 1));
  Type rate = recruit_mean / recruit_variance, power = recruit_mean * rate - 1, log_mean = x(5);
  for (int i = 0; i < n; i++) {
    recruits(i) = 0;
    for (int q = 0; q < recruit_nodes.size(); q++) {
      Type length = middle(i) + recruit_nodes(q) * width / 2;
      recruits(i) += recruit_weights(q) * exp(power * (log(length) - log_mean) - (length - recruit_mean) * rate);
    }
  }
  recruits /= Type(recruits.sum());

  vector<Type> numbers(n);
  Type rss = 0;
  for (int t = 0; t < years; t++) {
    vector<Type> f = exp(x(7 + years + t)) * selectivity, survival = exp(-f - m);
    vector<Type> taken = f / (f + m) * (1 - survival), seen = observed.segment(t * n, n);
    if (t == 0) {
      numbers = (seen + seen.abs()) / taken;
      numbers *= exp(x(7)) / numbers.sum();
    }
    vector<Type> error = seen - taken * numbers, alive = numbers * survival;
    rss += (error * error).sum();
    if (t == years - 1) break;
    numbers = x(8 + t) * unit * recruits;
    for (int i = 0; i < n; i++)
      for (int j = i; j < n; j++) numbers(j) += alive(i) * growth(i, j);
  }
  return n * years * (log(2 * M_PI * rss / (typical * typical * n * years)) + 1) / 2;
}
