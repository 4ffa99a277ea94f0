name: wandering_sir
description: An epidemic whose transmission rate takes a random step every week.

method: ode
time: {unit: day, end: 110, dt: 1}

parameters:
  sigma: {value: 0.2, range: [0, inf], prior: "normal(mean = 0, sd = 0.3)", description: size of a weekly step}
  I0: {value: 100, range: [0, 10000], prior: "lognormal(meanlog = 4, sdlog = 1)", description: infectious at first}
  k: {value: 30, range: [0, inf], prior: "lognormal(meanlog = 3, sdlog = 1)", description: steadiness of the reports}
  gamma: 0.2
  rho: {value: 0.3, range: [0, 1], description: share of infections that is reported}
  N: 500000

random:
  log_beta: {initial: "normal(mean = -1.2, sd = 0.3)", every: 7, next: "normal(mean = log_beta, sd = sigma)"}

compartments: {S: N - I0, I: I0, R: 0}

flows:
  infection: S -> I at rate exp(log_beta) * I / N
  recovery:  I -> R at rate gamma

accumulators:
  H: infection

observations:
  cases: negative_binomial(mean = rho * H, size = k)

data: {file: data/wandering_sir.csv}
