"""The work that a solver has done, and its limit."""

from skqp.solvers.common.parameters import check_integer, check_verbose
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.threads import checkpoint


class Monitor:
    """Counts iterations and products, keeps the objective's history, and prints progress."""

    def __init__(self, label: str, tol: float, max_iter: int | None, verbose: int) -> None:
        check_integer("max_iter", max_iter, at_least=1, also=[None])
        check_verbose(verbose)
        self.max_iter = max_iter or 0
        self.nit = 0
        self.n_products = 0
        self.n_check_products = 0
        self.history: list[float] = []
        self._progress = Progress(label, "relative residual", tol, verbose)
        self._tol = tol

    @property
    def exhausted(self) -> bool:
        """Whether the iterations are used up."""
        return self.nit >= self.max_iter

    def count_product(self) -> None:
        """Count a product. Every long loop passes through here, so it is also the place to stop."""
        checkpoint()
        self.n_products += 1

    def report(self, residual: float, allowed: float, *, final: bool = False) -> None:
        """Show the residual on a scale where the `allowed` one is the tolerance."""
        self._progress.report(self.nit, self._tol * residual / (allowed or 1), final=final)
