"""From a Pyomo model to arrays in which each variable and constraint is one contiguous run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from feedermarket.optimize.problem import LinearProblem


@dataclass(frozen=True)
class Span:
    """Where a Pyomo component lies among the columns or rows, and the shape of its index."""

    where: slice
    shape: tuple[int, ...]


def compile_model(model: Any) -> tuple[LinearProblem, dict[int, Span]]:
    """The model's arrays, and each component's span by its `id`. An objective, if there is one, must minimize."""
    spans: dict[int, Span] = {}
    variables = _lay_out(model, pyo.Var, spans)
    constraints = _lay_out(model, pyo.Constraint, spans)
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    row_of = {id(constraint): row for row, constraint in enumerate(constraints)}

    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    columns = np.array([column_of[id(variable)] for variable in form.columns], int)
    rows = np.array([row_of[id(row.constraint)] for row in form.rows], int)
    sense = np.array([row.bound_type for row in form.rows], int)
    rhs = np.asarray(form.rhs, float)
    row_lower, row_upper = np.full(len(constraints), -np.inf), np.full(len(constraints), np.inf)
    row_lower[rows[sense <= 0]] = rhs[sense <= 0]
    row_upper[rows[sense >= 0]] = rhs[sense >= 0]

    # A constraint with two bounds comes back as two rows with the same entries.
    first_rows = np.unique(rows, return_index=True)[1]
    entries = form.A.tocsr()[first_rows].tocoo()
    matrix = sparse.csc_array(
        (entries.data.astype(float), (rows[first_rows][entries.row], columns[entries.col])),
        shape=(len(constraints), len(variables)),
    )
    cost = np.zeros(len(variables))
    if form.c.shape[0]:
        cost[columns] = form.c.toarray()[0]
    bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in variables], float).reshape(-1, 2)
    lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
    upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
    integer = np.array([not variable.is_continuous() for variable in variables], bool)
    return LinearProblem(matrix, row_lower, row_upper, lower, upper, cost, integer), spans


def _lay_out(model: Any, kind: Any, spans: dict[int, Span]) -> list[Any]:
    members: list[Any] = []
    for component in model.component_objects(kind, active=True):
        shape = tuple(len(axis) for axis in component.index_set().subsets()) if component.is_indexed() else ()
        if np.prod(shape) != len(component):
            shape = (len(component),)
        spans[id(component)] = Span(slice(len(members), len(members) + len(component)), shape)
        members.extend(component.values())
    return members
