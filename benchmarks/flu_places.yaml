name: flu_places
description: A season of influenza in any number of places, which share a weekly trend and have three unknowns each.

method: ode
time: {unit: day, dt: 1}
strata: {week: 30, place: 52}

parameters:
  population: 5000000
  size:                {value: 20,   range: [0, inf]}
  national[week]:      {value: -1,   range: [-inf, inf]}
  local[place]:        {value: 0,    range: [-inf, inf]}
  log_seeds[place]:    {value: -7.5, range: [-inf, inf]}
  log_severity[place]: {value: -6,   range: [-inf, inf]}

covariates:
  now[week]: {spline: open, degree: 0, from: 0, to: 210}

definitions:
  trend: sum(national[w] * now[w] for w in week)

compartments:
  S[u in place]: population
  I[u in place]: population * exp(log_seeds[u])

flows:
  infection[u in place]: S[u] -> I[u] at rate exp(trend + local[u]) * I[u] / population
  recovery[u in place]:  I[u] ->      at rate 1/3

accumulators:
  ill[u in place]: recovery[u]

observations:
  admissions[u in place]: negative_binomial(mean = exp(log_severity[u]) * ill[u], size = size)
