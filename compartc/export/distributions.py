"""Each distribution in the C of R."""

from compartc.export.code import Code
from compartc.ir.model import Draw

# The sampler, and the log density of x.
_FORMS = {
    "poisson": ("rpois({mean})", "dpois({x}, {mean}, 1)"),
    "binomial": ("rbinom(nearbyint({size}), {prob})", "dbinom({x}, nearbyint({size}), {prob}, 1)"),
    "negative_binomial": ("rnbinom_mu({size}, {mean})", "dnbinom_mu({x}, {size}, {mean}, 1)"),
    "beta_binomial": (
        "rbeta_binomial(nearbyint({size}), {prob}, {concentration})",
        "log_beta_binomial({x}, nearbyint({size}), {prob}, {concentration})",
    ),
    "normal": ("rnorm({mean}, {sd})", "dnorm({x}, {mean}, {sd}, 1)"),
    "lognormal": ("rlnorm({meanlog}, {sdlog})", "dlnorm({x}, {meanlog}, {sdlog}, 1)"),
    "gamma": ("rgamma({shape}, {scale})", "dgamma({x}, {shape}, {scale}, 1)"),
    "rounded_normal": ("rrounded_normal({mean}, {sd})", "log_rounded_normal({x}, {mean}, {sd})"),
}


def call(code: Code, draw: Draw, observed: str | None = None) -> str:
    arguments = dict(zip(draw.distribution.arguments, map(code.value, draw.arguments), strict=True))
    return _FORMS[draw.distribution.name][observed is not None].format(x=observed, **arguments)
