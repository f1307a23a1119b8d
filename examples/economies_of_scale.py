"""Which depots to open, if handling costs less per unit as a depot's load grows."""

import cvxpy as cp
import numpy as np

import conic

demand = np.array([12, 30, 18, 25, 9, 21])
rent = np.array([60, 75, 50])
freight = np.array(  # per unit, from each depot to each shop
    [
        [1.0, 1.5, 3.0, 4.5, 6.0, 7.5],
        [4.0, 3.0, 1.5, 1.0, 3.0, 4.0],
        [8.0, 6.5, 5.0, 2.0, 1.5, 1.0],
    ]
)
capacity = 80

is_open = cp.Variable(3, boolean=True, name="is_open")
serves = cp.Variable((3, 6), boolean=True, name="serves")
load = serves @ demand
handling = 14 * cp.sum(load**0.7)
problem = cp.Problem(
    cp.Minimize(rent @ is_open + cp.sum(cp.multiply(freight, serves) @ demand) + handling),
    [cp.sum(serves, axis=0) == 1, load <= capacity * is_open],
)

solution = conic.solve(problem)
print(f"{solution.status}: a cost of {solution.value:,.2f}, with loads of {load.value}")
print("the shops' depots:", serves.value.argmax(axis=0))
print(conic.reformulate(problem).terms.to_string())
