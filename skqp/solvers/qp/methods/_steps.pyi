from skqp.solvers.common.result import FloatArray

STEP_RULES: dict[str, int]
CONSTANT_STEP: int

def next_projection_step(
    rule: int, k: int, previous: float, d_D_d: float, d_G_d: float, Gd_invD_Gd: float
) -> float: ...
def exact_step(slope: float, curvature: float) -> float: ...
def project_one_constraint(
    target: FloatArray,
    diagonal: FloatArray,
    a: FloatArray,
    b: float,
    lower: FloatArray,
    upper: FloatArray,
    multiplier: float = ...,
) -> tuple[FloatArray, float, bool]: ...
