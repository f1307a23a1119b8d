"""Which products go on a short shelf, if each kind of customer chooses by a logit model."""

import cvxpy as cp
import numpy as np

import conic

margin = np.array([9.0, 8.0, 6.5, 6.0, 5.0, 4.0, 3.5, 2.0])
width = np.array([3, 2, 2, 3, 1, 2, 1, 1])
appeal = np.array(  # of each product to each kind of customer. Buying nothing has an appeal of 1
    [
        [0.9, 0.7, 0.5, 0.8, 0.2, 0.3, 0.1, 0.1],
        [0.1, 0.3, 0.6, 0.9, 0.7, 1.1, 0.6, 0.4],
        [0.0, 0.1, 0.1, 0.3, 0.5, 1.2, 1.6, 2.4],
    ]
)
customers = np.array([200, 500, 300])
shelf = 7

offered = cp.Variable(8, boolean=True, name="offered")
per_customer = ((appeal * margin) @ offered) / (1 + appeal @ offered)
problem = cp.Problem(cp.Maximize(customers @ per_customer), [width @ offered <= shelf])

solution = conic.solve(problem)
print(f"{solution.status}: a profit of {solution.value:,.2f}")
print("products on the shelf:", np.flatnonzero(offered.value))
print(conic.reformulate(problem).terms.to_string())
