"""The compiled solver: Newton's method on the optimality conditions of the dispatch, on SIMD lanes.

Read `solve` first. It tries `active_set` steps, and then the `interior_point` method on the periods
that have not converged; `rounds` keeps track of which those are. Both methods work on the tables
that `layout` allocates and `tables` describes. `balance` has the power flow, `barrier` and
`branch_limits` the limits, `blocks` each period's linear system, and `schur` the Schur complement
through which `ramps` and `states` tie the periods. `newton` puts those parts together.
"""
