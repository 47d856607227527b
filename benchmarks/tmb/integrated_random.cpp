// Case 2 of the study kim for TMB: the objective of its estimator `recommended` up to a constant, on our scale.
// Matrix products and the inverse are atomic, which keeps the tape short.
#include <TMB.hpp>

template <class Type>
Type softplus(Type x) { return logspace_add(Type(0), x); }

template <class Type>
Type mean_increment(Type length, Type l_inf, Type gained) {
  Type rounding = 1e-3 * length * (1e-6 + 1 - exp(-1.0));
  return rounding * softplus((l_inf - length) * gained / rounding);
}

template <class Type>
Type log_increment_sd(Type mean, Type cv, Type least, Type log_least) {
  Type ratio = cv * mean / least;
  return log_least + softplus(10 * log(ratio * ratio + 1e-30)) / 20;
}

// With a CV of 0.25, about the mean log ratio.
template <class Type>
Type lognormal(vector<Type> log_ratio) {
  vector<Type> error = log_ratio - log_ratio.mean();
  return (error * error).sum() / (2 * log(1.0625));
}

template <class Type>
Type dirichlet_multinomial(vector<Type> numbers, vector<Type> counts, Type theta) {
  Type n = counts.sum();
  vector<Type> alpha = theta * n * (numbers / numbers.sum() + 1e-7) / (1 + 1e-7 * numbers.size());
  Type total = lgamma(n + theta * n) - lgamma(theta * n);
  for (int i = 0; i < alpha.size(); i++) total += lgamma(alpha(i)) - lgamma(counts(i) + alpha(i));
  return total;
}

template <class Type>
Type objective_function<Type>::operator()() {
  // Landings, log CPUE and log survey by year; each tag's length, then each one's increment;
  // then for each catch sample and each survey sample, its counts.
  DATA_VECTOR(observed);
  DATA_UPDATE(observed);
  DATA_VECTOR(edges);
  DATA_VECTOR(weight);
  DATA_VECTOR(legal);
  DATA_VECTOR(recruits);
  DATA_IVECTOR(catch_sample);  // by year: its number among the samples, or -1
  DATA_IVECTOR(survey_sample);
  DATA_IVECTOR(sizes);  // tags, catch samples, and the classes in a catch sample and in a survey sample
  PARAMETER_VECTOR(x);
  PARAMETER_VECTOR(u);  // the deviations, from the earliest

  int n = weight.size(), years = catch_sample.size(), tags = sizes(0), caught = sizes(2), dived = sizes(3);
  int earlier = u.size() - years, catch_at = 3 * years + 2 * tags, survey_at = catch_at + sizes(1) * caught;
  Type r0 = exp(x(0)), survival = exp(-0.15 * x(1)), l_inf = 150 * x(2), gained = 1 - exp(-0.2 * x(3));
  Type cv = 0.4 * x(4), least = x(5), log_least = log(least), l50 = 100 * x(6), l95 = 100 * x(x.size() - 1);
  vector<Type> middle = (edges.head(n) + edges.tail(n)) / 2;
  vector<Type> divers = 1 / (1 + exp(log(19.0) * (l50 - middle) / (l95 - l50)));
  vector<Type> exposed = (legal * weight).tail(caught);

  Type sd = exp(x(9));
  vector<Type> strength = exp(u - sd * sd / 2);
  Type total = (x(7) * x(7) + x(8) * x(8)) / 8 - dnorm(u, Type(0), sd, true).sum();
  for (int j = 0; j < tags; j++) {
    Type mean = mean_increment(observed(3 * years + j), l_inf, gained);
    Type log_sd = log_increment_sd(mean, cv, least, log_least);
    Type z = (observed(3 * years + tags + j) - mean) * exp(-log_sd);
    total += log_sd + z * z / 2;
  }

  matrix<Type> step(n, n), rest(n, n);  // survival and growth, from each column's class to each row's
  for (int i = 0; i < n; i++) {
    Type mean = mean_increment(middle(i), l_inf, gained), below = 0;
    Type precision = exp(-log_increment_sd(mean, cv, least, log_least));
    for (int j = 0; j < n; j++) {
      Type next = j < n - 1 ? pnorm((edges(j + 1) - middle(i) - mean) * precision) : Type(1);
      step(j, i) = survival * (next - below);
      rest(j, i) = Type(i == j) - step(j, i);
      below = next;
    }
  }
  matrix<Type> column = (r0 * recruits).matrix();
  vector<Type> numbers = atomic::matmul(atomic::matinv(rest), column).col(0).array() - r0 * recruits;

  for (int t = 0; t < earlier; t++) {
    column = (numbers + r0 * strength(t) * recruits).matrix();
    numbers = atomic::matmul(step, column).col(0).array();
  }

  vector<Type> cpue(years), survey(years);
  for (int t = 0; t < years; t++) {
    numbers += r0 * strength(earlier + t) * recruits;
    vector<Type> seen = numbers * divers, last = numbers.tail(caught), kept = last * legal.tail(caught);
    Type biomass = (last * exposed).sum(), wanted = observed(t) / biomass;
    Type shortfall = softplus(40 * log(wanted / 0.9)) / 40;
    total += shortfall * shortfall / 0.005;
    cpue(t) = observed(years + t) - log(biomass);
    survey(t) = observed(2 * years + t) - log(seen.sum());
    if (catch_sample(t) >= 0) {
      int at = catch_at + caught * catch_sample(t);
      total += dirichlet_multinomial<Type>(kept, observed.segment(at, caught), exp(x(7)));
    }
    if (survey_sample(t) >= 0) {
      int at = survey_at + dived * survey_sample(t);
      total += dirichlet_multinomial<Type>(seen.tail(dived), observed.segment(at, dived), exp(x(8)));
    }
    if (t == years - 1) break;
    numbers.tail(caught) -= wanted * exp(-shortfall) * kept;
    column = numbers.matrix();
    numbers = atomic::matmul(step, column).col(0).array();
  }
  return total + lognormal(cpue) + lognormal(survey);
}
