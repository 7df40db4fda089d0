// BYM2 for TMB, with ratemap's default priors. Areas are numbered from 0.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(cases);
  DATA_VECTOR(log_expected);
  DATA_SPARSE_MATRIX(precision);
  PARAMETER(intercept);
  PARAMETER(log_sigma);
  PARAMETER(logit_rho);
  PARAMETER_VECTOR(field);
  PARAMETER_VECTOR(log_risk);
  Type sigma = exp(log_sigma), rho = invlogit(logit_rho);
  vector<Type> mean = intercept + sigma * sqrt(rho) * field;
  Type total = -0.5 * (field * (precision * field)).sum() + dnorm(intercept, Type(0), Type(10), true);
  total += dnorm(log_risk, mean, sigma * sqrt(1 - rho), true).sum();
  total += (cases * log_risk - exp(log_expected + log_risk)).sum();
  return -(total - 0.5 * sigma * sigma + log_sigma + log(rho) + log(1 - rho));
}
