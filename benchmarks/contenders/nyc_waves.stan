// The model nyc_waves, with a Runge-Kutta step for each day. The state is in scalars, which Stan differentiates fastest.
functions {
  real log_likelihood(array[] int admissions, array[] int day_kind, real N, real severity,
                      real seeds, real weekend, real size, vector log_beta) {
    vector[num_elements(admissions)] due;
    real S = 0.8 * N, E = seeds, I = seeds, W = seeds;
    for (week in 1:rows(log_beta)) {
      real b = exp(log_beta[week]) / N;
      for (day in (7 * week - 6):(7 * week)) {
        // At each stage f is infection, g onset and h isolation, and w is the slope of W.
        real f1 = b * S * I, g1 = E / 3, h1 = I / 4, w1 = fma(-0.2, W, h1);
        real I2 = fma(0.5, g1 - h1, I);
        real f2 = b * fma(-0.5, f1, S) * I2, g2 = fma(0.5, f1 - g1, E) / 3, h2 = I2 / 4;
        real w2 = fma(-0.2, fma(0.5, w1, W), h2);
        real I3 = fma(0.5, g2 - h2, I);
        real f3 = b * fma(-0.5, f2, S) * I3, g3 = fma(0.5, f2 - g2, E) / 3, h3 = I3 / 4;
        real w3 = fma(-0.2, fma(0.5, w2, W), h3);
        real I4 = I + g3 - h3;
        real f4 = b * (S - f3) * I4, g4 = (E + f3 - g3) / 3, h4 = I4 / 4, w4 = fma(-0.2, W + w3, h4);
        real f = fma(2, f2 + f3, f1 + f4) / 6, g = fma(2, g2 + g3, g1 + g4) / 6;
        real h = fma(2, h2 + h3, h1 + h4) / 6, w = fma(2, w2 + w3, w1 + w4) / 6;
        S -= f;
        E += f - g;
        I += g - h;
        W += w;
        due[day] = h - w;
      }
    }
    vector[2] admitted = [severity, severity * weekend]';
    return neg_binomial_2_lpmf(admissions | admitted[day_kind] .* due, size);
  }
}
data {
  int weeks;
  array[7 * weeks] int admissions;
  array[7 * weeks] int is_weekend;
  real N;
  real severity;
  int report_loglik;  // 0 while it is timed
}
transformed data {
  array[7 * weeks] int day_kind;
  for (day in 1:(7 * weeks)) day_kind[day] = 1 + is_weekend[day];
}
parameters {
  real<lower=0> sigma;
  real<lower=0> seeds;
  real<lower=0> weekend;
  real<lower=0> size;
  vector[weeks] log_beta;
}
model {
  sigma ~ normal(0, 0.2);
  seeds ~ lognormal(8, 1);
  weekend ~ lognormal(0, 0.2);
  size ~ lognormal(4, 1);
  log_beta[1] ~ normal(-1.2, 0.3);
  log_beta[2:weeks] ~ normal(log_beta[1:(weeks - 1)], sigma);
  target += log_likelihood(admissions, day_kind, N, severity, seeds, weekend, size, log_beta);
}
generated quantities {
  array[report_loglik] real loglik;
  if (report_loglik) loglik[1] = log_likelihood(admissions, day_kind, N, severity, seeds, weekend, size, log_beta);
}
