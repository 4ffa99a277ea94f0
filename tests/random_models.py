"""Random models that mix the features of the language, each with data simulated from it."""

import numpy as np
import yaml

import compartc

OBSERVATIONS = [
    "poisson(mean = 0.1 + rho * {x})",
    "poisson(mean = 0.1 + rho * {x}, zero_inflation = share / 2, floor = 1e-3 * k)",
    "negative_binomial(mean = 0.1 + rho * {x}, size = k)",
    "negative_binomial(mean = 0.1 + rho * {x} * (w if weekday(t) >= 5 else 1), size = k, zero_inflation = share / 3)",
    "binomial(size = tested, prob = expit(rho * {x} / 200 - 1))",
    "beta_binomial(size = 40, prob = expit(rho * {x} / 200 - 1), concentration = k)",
    "normal(mean = rho * {x}, sd = k + sqrt(1 + {x}))",
    "lognormal(meanlog = log1p(rho * {x}), sdlog = share)",
    "gamma(shape = k, scale = (1 + rho * {x}) / k)",
    "rounded_normal(mean = rho * {x}, sd = k)",
]
FORCINGS = [
    "1",
    "1 + share * sin(t / w)",
    "exp(share * ramp)",
    "level",
    "exp(sum(b[j] * basis[j] for j in knot))",
    "w if 4.3 < t < 9 else 1",
    "1 - share * min(t / 7.5, 1)",
    "1 + share * mod(t, 4.5) / 5",
    "1 + tanh(X) / 2",
    "w^(-share * X^2) * log10(10 + X^2)",
    "gust",
    "1 / (1 + abs(logit(share)) * sum(cases[c] for c in age) / 500)",
]
EVENTS = {
    "campaign[a in age]": {"at": 5.5, "every": 6, "move": "S[a] -> R[a]", "fraction": "share / 3"},
    "other[a in age]": {"at": 5.5, "move": "S[a] -> E[a]", "count": "2 * k"},
    "isolate[a in age]": {"at": [3, 8.2], "move": "E[a] -> I[a]", "fraction": "share"},
    "swap": {"at": 7, "move": "E[0] -> E[1]", "count": "w"},
    "visit": {"at": [0, 4], "move": "-> E[1]", "count": "3 * w"},
    "shock": {"at": 6.25, "set": {"X": "-w * X", "I[0]": "k + I[1] / 2"}},
}
DELAYS = [
    None,
    None,
    ["share / 2", 0.2, "0.3 * w", 0.1],
    "gamma(shape = k / 4, scale = 1.5 * w)",
    "lognormal(meanlog = w, sdlog = share)",
]
VALUES = {"beta": 0.9, "sigma": 0.5, "gamma": 0.3, "seeds": 12, "rho": 0.6, "share": 0.4, "k": 7, "w": 0.8}


def random_model(seed, method):
    """The model, its data, and the parameters that it uses."""
    generator = np.random.default_rng(seed)

    def pick(options):
        return options[generator.integers(len(options))]

    def some(options, chance):
        return {key: value for key, value in options.items() if generator.random() < chance}

    events, forcings = some(EVENTS, 0.35), [pick(FORCINGS), FORCINGS[seed % len(FORCINGS)]]
    counted = pick(["onset[a]", "infection[a] + 0.5 * onset[a]"]) + " + isolate[a]" * ("isolate[a in age]" in events)
    reports = {"count": counted, "delay": DELAYS[seed % len(DELAYS)], "reset_every": pick([None, None, 5])}
    seen = ["reports[a]", pick(["I[a]", "cases[a]", "(burden + E[a])"])]
    laws = [OBSERVATIONS[seed % len(OBSERVATIONS)], pick(OBSERVATIONS)]
    variable = {"initial": "share", "derivative": "w * (sum(I[c] for c in age) / 300 - X)"}
    if method == "euler_ode" and generator.random() < 0.3:
        variable = {"initial": "share", "next": "expit(w * X + I[0] / 100)"}
    flows = {
        "infection[a in age]": "S[a] -> E[a] at rate force[a]",
        "onset[a in age]": f"E[a] -> I[a] at rate sigma in {pick([1, 2, 3])} stages",
        "recovery[a in age]": "I[a] -> R[a] at rate gamma",
    }
    flows |= some(
        {
            "ageing[a in age if a < 1]": "E[a] -> E[a + 1] at rate share / 10",
            "birth": "-> S[0] at total k",
            "meeting": "I[0] + R[1] -> 2 R[0] at total w * I[0] * R[1] / 2000",
            "treatment[a in age]": "I[a] -> at total min(share * I[a] / 4, k / 3)",
        },
        0.4,
    )
    text = {
        "time": {"unit": "day", "start": "2024-01-01", "dt": pick([0.25, 0.5])},
        "strata": {"age": 2, "knot": 5},
        "parameters": {name: {"value": value, "range": [0, "inf"]} for name, value in VALUES.items()}
        | {"b[knot]": [0.1, -0.3, 0.2, 0.05, -0.2], "mixing[age, age]": [[1, 0.3], [0.2, 0.8]]},
        "covariates": {
            "ramp": {"values": {0: 0.2, 3.3: "w", 9: "-w", 30: 0}},
            "level": {"values": {0: 1, 4.5: "w", 11: "share"}, "interpolate": "step"},
            "basis[knot]": {"spline": "periodic", "period": 11, "degree": int(pick([0, 1, 3]))},
        },
        "noise": {"gust": "gamma_noise(sigma = 0)"},
        "compartments": {
            "S[a in age]": "600 - seeds",
            "E[a in age]": {"initial": pick(["seeds", "poisson(mean = seeds)"])},
            "I[a in age]": "seeds * share * (a + 1)",
            "R[a in age]": 10,
        },
        "variables": {"X": variable},
        "definitions": {
            "forcing": " * ".join(f"({forcing})" for forcing in forcings),
            "force[a in age]": "beta * forcing * sum(mixing[a, c] * I[c] / (S[c] + E[c] + I[c] + R[c]) for c in age)",
        },
        "flows": flows,
        "accumulators": {
            "cases[a in age]": "onset[a]",
            "reports[a in age]": {key: value for key, value in reports.items() if value},
            "burden": {"integral": "sum(I[c] for c in age)"},
        },
        "events": events,
        "observations": {f"y{n}[a in age]": law.format(x=x) for n, (law, x) in enumerate(zip(laws, seen, strict=True))},
        "data": {"inputs": ["tested"]},
        "method": method,
    }
    if "in 1 " not in flows["onset[a in age]"] and generator.random() < 0.5:
        text["compartments"]["E[a in age]"]["stages"] = "even"
    if "next" in variable:
        text["time"]["dt"], text["covariates"]["basis[knot]"]["degree"] = 0.05, 3
    model = compartc.loads(yaml.safe_dump(text, sort_keys=False))
    times = np.arange(1, 16) if generator.random() < 0.6 else np.array([0, 1, 2.5, 3, 5, 5.5, 8, 10, 14, 15])
    runs = model.simulate(times=times, inputs={"tested": 30}, seed=seed)
    data = {"time": np.repeat(times, 2), "age": np.tile([0, 1], len(times)), "tested": np.full(2 * len(times), 30)}
    for name in ("y0", "y1"):
        cells = [repr(float(value)) for value in runs[name].ravel()]
        marks = generator.choice(["", "<=", ">=", "NA"], len(cells), p=[0.7, 0.1, 0.1, 0.1])
        data[name] = [mark if mark == "NA" else mark + cell for mark, cell in zip(marks, cells, strict=True)]
    used = ["beta", "sigma", "gamma", "seeds", "rho", "share", "w", "mixing"]
    return (
        model,
        data,
        used
        + ["b"] * any("b[j]" in forcing for forcing in forcings)
        + ["k"] * any("k" in law.replace("week", "") for law in laws),
    )
