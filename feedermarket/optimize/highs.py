"""HiGHS, kept warm between solves."""

from dataclasses import replace

import highspy
import numpy as np

from feedermarket.optimize.problem import LinearProblem, Search, Solution, Status

_STATUS = highspy.HighsModelStatus
_LIMITS = (_STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kIterationLimit)


class HighsSolver:
    def __init__(self, search: Search) -> None:
        self._highs = highspy.Highs()
        self._loaded: LinearProblem | None = None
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
        self._loaded = None

    def solve(self, problem: LinearProblem) -> Solution:
        warm = self._loaded is not None and self._loaded.matrix is problem.matrix and not problem.has_integers
        if warm:
            self._update(problem)
        else:
            self._load(problem)
        status = self._run()
        if status == "failed" and warm:
            self._load(problem)
            status = self._run()
        if status not in ("optimal", "stopped"):
            self.forget()
            return Solution(status, np.zeros(len(problem.cost)), np.zeros(len(problem.row_lower)), np.nan, np.nan)
        found = self._highs.getSolution()
        x = np.array(found.col_value)
        objective = float(problem.cost @ x)
        if problem.has_integers:
            self.forget()
            bound = self._highs.getInfo().mip_dual_bound
            return Solution(status, x, np.zeros(len(problem.row_lower)), objective, bound)
        return Solution(status, x, np.array(found.row_dual), objective, objective)

    def _run(self) -> Status:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _STATUS.kNotset:
            # HiGHS has one thread pool a process, and does not solve if other code made it another size.
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
            status = self._highs.getModelStatus()
        if status in (_STATUS.kOptimal, _STATUS.kModelEmpty):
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
        self._remember(problem)

    def _update(self, problem: LinearProblem) -> None:
        last = self._loaded
        assert last is not None
        columns = np.flatnonzero((problem.lower != last.lower) | (problem.upper != last.upper)).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, problem.lower[columns], problem.upper[columns])
        columns = np.flatnonzero(problem.cost != last.cost).astype(np.int32)
        self._highs.changeColsCost(len(columns), columns, problem.cost[columns])
        rows = np.flatnonzero((problem.row_lower != last.row_lower) | (problem.row_upper != last.row_upper))
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), problem.row_lower[rows], problem.row_upper[rows])
        self._remember(problem)

    def _remember(self, problem: LinearProblem) -> None:
        changing = ("row_lower", "row_upper", "lower", "upper", "cost")
        self._loaded = replace(problem, **{name: getattr(problem, name).copy() for name in changing})
