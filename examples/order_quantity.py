"""Assign shops to warehouses and choose each one's order quantity, within its storage space."""

import cvxpy as cp
import numpy as np

import conic

demand = np.array([40, 65, 30, 55, 45])
variance = np.array([90, 160, 50, 140, 110])  # of demand during a lead time
freight = np.array([[1.0, 1.2, 1.9, 2.4, 2.8], [2.6, 2.1, 1.6, 1.3, 1.0]])  # per unit
space = np.array([80, 110])
ordering_cost, holding_cost, safety_factor = 90, 2, 1.65

serves = cp.Variable((2, 5), boolean=True, name="serves")
quantity = cp.Variable(2, nonneg=True, name="quantity")
load = serves @ demand
safety_stock = safety_factor * cp.sqrt(serves @ variance)
ordering = ordering_cost * cp.sum(load / quantity)  # 0 / 0 at an unused warehouse counts as 0
holding = holding_cost * cp.sum(quantity / 2 + safety_stock)
problem = cp.Problem(
    cp.Minimize(cp.sum(cp.multiply(freight, serves) @ demand) + ordering + holding),
    [cp.sum(serves, axis=0) == 1, quantity + safety_stock <= space],
)

solution = conic.solve(problem)
print(f"{solution.status}: a cost of {solution.value:,.2f}")
print("the shops' warehouses:", serves.value.argmax(axis=0))
print("order quantities:", quantity.value.round(1))
print("without a limit: ", np.sqrt(2 * ordering_cost * load.value / holding_cost).round(1))
print(conic.reformulate(problem).terms.to_string())
