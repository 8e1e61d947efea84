"""The compiled solver: a primal-dual interior-point method for C-PD, on SIMD lanes.

Read `solve` first. It iterates on the tables of `layout`, with `balance` for the power flow,
`barrier` and `branch_limits` for the limits, `blocks` for each period's linear system and `ramps`
for their coupling. `newton` puts those together, and `steps` chooses how far to go.
`branch_screening` and `converged_tail` save work.
"""
