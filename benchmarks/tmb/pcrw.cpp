// The published model, as sstpref fits it with preset="paper", for timing TMB on the same problem.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(with_data);  // 0 leaves the field's prior alone, which TMB::normalize integrates
  DATA_VECTOR(mass);
  DATA_SPARSE_MATRIX(stiffness);
  DATA_SPARSE_MATRIX(at_readings);
  DATA_SPARSE_MATRIX(at_steps);
  DATA_SPARSE_MATRIX(slope_x);
  DATA_SPARSE_MATRIX(slope_y);
  DATA_VECTOR(reading);
  DATA_MATRIX(velocity);
  DATA_MATRIX(previous);
  DATA_VECTOR(duration);
  DATA_VECTOR(interval);
  DATA_IVECTOR(first);
  DATA_SCALAR(alpha_scale);
  PARAMETER(mu);
  PARAMETER(log_sigma);
  PARAMETER(log_phi);
  PARAMETER(log_tau);
  PARAMETER(scaled_alpha);
  PARAMETER(log_sigma_move);
  PARAMETER(log_sigma_beta);
  PARAMETER_VECTOR(field);
  PARAMETER_VECTOR(beta);

  // x'Qx from two products with K = C / phi^2 + G, which makes a far shorter tape than forming Q.
  Type kappa2 = exp(-2 * log_phi);
  vector<Type> once = kappa2 * field + vector<Type>(stiffness * field.matrix()) / mass;
  vector<Type> twice = kappa2 * mass * once + vector<Type>(stiffness * once.matrix());
  Type nll = exp(4 * log_phi - 2 * log_sigma) / Type(16 * M_PI) * (once * twice).sum();

  Type sigma_beta = exp(log_sigma_beta);
  for (int k = 0; k < beta.size(); k++)
    nll -= first(k) ? dnorm(beta(k), Type(0), Type(3), true)
                    : dnorm(beta(k), beta(k - 1), sigma_beta * sqrt(interval(k)), true);
  if (!with_data) return nll;

  nll -= dnorm(reading, vector<Type>(mu + vector<Type>(at_readings * field.matrix())), exp(log_tau), true).sum();
  vector<Type> pull = -alpha_scale * scaled_alpha * (mu + vector<Type>(at_steps * field.matrix()));
  vector<Type> east = slope_x * field.matrix(), north = slope_y * field.matrix();
  Type precision = exp(-2 * log_sigma_move);
  for (int k = 0; k < beta.size(); k++) {
    Type foraging = invlogit(beta(k));
    Type miss_x = velocity(k, 0) - previous(k, 0) - foraging * (pull(k) * east(k) - previous(k, 0));
    Type miss_y = velocity(k, 1) - previous(k, 1) - foraging * (pull(k) * north(k) - previous(k, 1));
    nll += 0.5 * duration(k) * precision * (miss_x * miss_x + miss_y * miss_y);
    nll += 2 * log_sigma_move + log(Type(2 * M_PI) * duration(k));
  }
  return nll;
}
