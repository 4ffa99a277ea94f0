// The model flu_states, with a Runge-Kutta step for each day, on vectors of all the places' shares of their population.
functions {
  real log_likelihood(array[,] int admissions, vector population, real size, vector national,
                      vector local, vector log_seeds, vector log_severity) {
    int places = rows(population);
    vector[places] S = rep_vector(1 + 0 * size, places);  // made from a parameter, so that it is stored as I is
    vector[places] I = exp(log_seeds);
    vector[places] admitted = population .* exp(log_severity);
    real total = 0;
    for (week in 1:rows(national)) {
      vector[places] b = exp(national[week] + local);
      vector[places] before = S + I;
      for (day in 1:7) {
        // At each stage f is infection, and i is the slope of I.
        vector[places] f1 = b .* S .* I;
        vector[places] i1 = f1 - I / 3;
        vector[places] I2 = I + 0.5 * i1;
        vector[places] f2 = b .* (S - 0.5 * f1) .* I2;
        vector[places] i2 = f2 - I2 / 3;
        vector[places] I3 = I + 0.5 * i2;
        vector[places] f3 = b .* (S - 0.5 * f2) .* I3;
        vector[places] i3 = f3 - I3 / 3;
        vector[places] I4 = I + i3;
        vector[places] f4 = b .* (S - f3) .* I4;
        S = S - (f1 + 2 * (f2 + f3) + f4) / 6;
        I = I + (i1 + 2 * (i2 + i3) + f4 - I4 / 3) / 6;
      }
      total += neg_binomial_2_lpmf(admissions[week] | admitted .* (before - S - I), size);
    }
    return total;
  }
}
data {
  int weeks;
  int places;
  array[weeks, places] int admissions;
  vector[places] population;
  int report_loglik;  // 0 while it is timed
}
parameters {
  real<lower=0> sigma;
  real<lower=0> tau;
  real mean_seeds;
  real<lower=0> sd_seeds;
  real mean_severity;
  real<lower=0> sd_severity;
  real<lower=0> size;
  vector[weeks] national;
  vector[places] local;
  vector[places] log_seeds;
  vector[places] log_severity;
}
model {
  sigma ~ normal(0, 0.1);
  tau ~ normal(0, 0.1);
  mean_seeds ~ normal(-8, 1);
  sd_seeds ~ normal(0, 1);
  mean_severity ~ normal(-5.5, 0.3);
  sd_severity ~ normal(0, 0.5);
  size ~ lognormal(2.5, 1);
  national[1] ~ normal(-1, 0.2);
  national[2:weeks] ~ normal(national[1:(weeks - 1)], sigma);
  local ~ normal(0, tau);
  log_seeds ~ normal(mean_seeds, sd_seeds);
  log_severity ~ normal(mean_severity, sd_severity);
  target += log_likelihood(admissions, population, size, national, local, log_seeds, log_severity);
}
generated quantities {
  array[report_loglik] real loglik;
  if (report_loglik) loglik[1] = log_likelihood(admissions, population, size, national, local, log_seeds, log_severity);
}
