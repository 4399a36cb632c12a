"""HiGHS, kept warm between solves."""

import highspy
import numpy as np

from feedermarket.core.arrays import Array
from feedermarket.optimize.problem import LinearProblem, Search, Solution, Status

_STATUS = highspy.HighsModelStatus
_SOLVED = (_STATUS.kOptimal, _STATUS.kModelEmpty)
_LIMITS = (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kIterationLimit)


class HighsSolver:
    def __init__(self, search: Search) -> None:
        self._highs = highspy.Highs()
        self._matrix: object = None
        self._changing = np.zeros(0)
        """The bounds and costs that HiGHS holds."""
        options = {
            "output_flag": False,
            "threads": 1,
            "mip_rel_gap": search.relative_gap,
            "mip_abs_gap": search.absolute_gap,
            "mip_max_nodes": search.nodes,
            "time_limit": search.seconds,
        }
        for name, value in options.items():
            if value is not None:
                self._highs.setOptionValue(name, float(value) if name == "time_limit" else value)

    def forget(self) -> None:
        self._matrix = None

    def solve(self, problem: LinearProblem) -> Solution:
        has_integers, (rows, columns) = problem.has_integers, problem.matrix.shape
        warm = self._matrix is problem.matrix and not has_integers
        changing = np.concatenate((problem.lower, problem.row_lower, problem.upper, problem.row_upper, problem.cost))
        if warm:
            self._update(problem, changing != self._changing)
        else:
            self._load(problem)
        self._matrix, self._changing = problem.matrix, changing
        status = self._run()
        if status == "failed" and warm:
            self._load(problem)
            status = self._run()
        if status not in ("optimal", "stopped"):
            self.forget()
            return Solution(status, np.zeros(columns), np.zeros(rows), np.nan, np.nan)
        found = self._highs.getSolution()
        x = np.fromiter(found.col_value, float, columns)
        objective = float(problem.cost.dot(x))
        if has_integers:
            self.forget()
            return Solution(status, x, np.zeros(rows), objective, self._highs.getInfo().mip_dual_bound)
        return Solution(status, x, np.fromiter(found.row_dual, float, rows), objective, objective)

    def _run(self) -> Status:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _STATUS.kNotset:
            # HiGHS has one thread pool a process, and does not solve if other code made it another size.
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
            status = self._highs.getModelStatus()
        if status in _SOLVED:
            return "optimal"
        if status in _LIMITS and self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            return "stopped"
        return "infeasible" if status == _STATUS.kInfeasible else "failed"

    def _load(self, problem: LinearProblem) -> None:
        matrix = problem.matrix
        rows, columns = matrix.shape
        integer = np.zeros(columns, np.int32) if problem.integer is None else problem.integer.astype(np.int32)
        self._highs.passModel(
            *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer),
        )

    def _update(self, problem: LinearProblem, changed: Array) -> None:
        """`changed` runs over the lower bounds of columns and rows, their upper bounds, and the costs."""
        count, bounds = len(problem.cost), len(problem.cost) + len(problem.row_lower)
        moved = changed[:bounds] | changed[bounds : 2 * bounds]
        if len(columns := moved[:count].nonzero()[0].astype(np.int32)):
            self._highs.changeColsBounds(
                len(columns), columns, problem.lower.take(columns), problem.upper.take(columns)
            )
        if len(columns := changed[2 * bounds :].nonzero()[0].astype(np.int32)):
            self._highs.changeColsCost(len(columns), columns, problem.cost.take(columns))
        if len(rows := moved[count:].nonzero()[0].astype(np.int32)):
            self._highs.changeRowsBounds(len(rows), rows, problem.row_lower.take(rows), problem.row_upper.take(rows))
