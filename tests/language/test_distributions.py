"""What the IR states of each distribution."""

import numpy as np
import pytest
from scipy import stats

from compartc.ir.distributions import DELAYS, DISTRIBUTIONS, NOISES, OBSERVATION_OPTIONS
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Number
from compartc.ir.priors import PRIORS

EXAMPLES = {
    "poisson": ((3,), stats.poisson(3)),
    "binomial": ((20, 0.3), stats.binom(20, 0.3)),
    "negative_binomial": ((6, 2), stats.nbinom(2, 0.25)),
    "beta_binomial": ((20, 0.25, 8), stats.betabinom(20, 2, 6)),
    "normal": ((-2, 3), stats.norm(-2, 3)),
    "lognormal": ((1, 0.7), stats.lognorm(0.7, scale=np.e)),
    "gamma": ((3, 2), stats.gamma(3, scale=2)),
    "rounded_normal": ((400, 0), stats.rv_discrete(values=([400], [1]))),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_mean_and_the_sign_are_scipys(name):
    distribution, (arguments, law) = DISTRIBUTIONS[name], EXAMPLES[name]
    assert evaluate(distribution.mean(*map(Number, arguments))) == pytest.approx(law.mean())
    assert distribution.signed == (law.support()[0] < 0)


def test_the_signs_of_noises_and_priors():
    signed = {name for name, distribution in (NOISES | PRIORS).items() if distribution.signed}
    assert signed == {"brownian", "normal", "uniform", "cauchy", "student_t"}


@pytest.mark.parametrize(
    ("domain", "words", "signed", "inside", "outside"),
    [
        (DISTRIBUTIONS["poisson"].arguments["mean"], "between 0 and 2^53", False, [0, 2**53], [-1, 2**54]),
        (DISTRIBUTIONS["negative_binomial"].arguments["size"], "above 0", False, [np.inf], [0]),
        (DISTRIBUTIONS["normal"].arguments["mean"], "finite", True, [-1, 1], [-np.inf, np.inf]),
        (DISTRIBUTIONS["lognormal"].arguments["meanlog"], "a number below infinity", True, [-np.inf], [np.inf]),
        (OBSERVATION_OPTIONS["zero_inflation"], "between 0 and 1", False, [0, 1], [-0.1, 1.1]),
        (OBSERVATION_OPTIONS["floor"], "finite and at least 0", False, [0], [-1, np.inf]),
        (DELAYS["gamma"]["shape"], "between 0.001 and 1e6", False, [0.001, 1e6], [0, 2e6]),
        (DELAYS["gamma"]["scale"], "finite and above 0", False, [1], [0, np.inf]),
        (DELAYS["lognormal"]["meanlog"], "between -100 and 100", True, [-100, 100], [101]),
    ],
)
def test_a_domain_holds_what_its_words_say(domain, words, signed, inside, outside):
    assert (f"{domain}", domain.signed) == (words, signed)
    assert domain.contains(np.array(inside)).all() and not domain.contains(np.array([*outside, np.nan])).any()
