"""The step and the correction of each method of Ruggiero, Galligani and Zanni (2000)."""

from typing import NamedTuple

from skqp.solvers.qp.methods import _steps


class Method(NamedTuple):
    """A correction, and the default constant step in units of 1 / λmax(D⁻¹P) if there is one."""

    correction: str | None
    constant_step: float | None


METHODS = {
    "vpm": Method("line", None),
    "avpm": Method("arc", None),
    "pm": Method(None, 1.9),
    "sm": Method(None, 1.9),
    "asm": Method("line", 1.9),
    "mpm": Method("contraction", 20.0),
    "fpm": Method("line", 10.0),
    "afpm": Method("arc", 100.0),
}


class Policy(NamedTuple):
    """How to step. `top` is λmax(D⁻¹P); a search returns to `first_step` every `restart` steps."""

    correction: str | None
    rule: int
    first_step: float
    restart: int
    top: float


def variable_policy(
    top: float, correction: str | None = "line", rule: str = "alternating"
) -> Policy:
    """Return the policy of VPM or AVPM, which start with a step that is safe for any direction."""
    return Policy(correction, _steps.STEP_RULES[rule], 1 / top if top > 0 else 1.0, 1, top)
