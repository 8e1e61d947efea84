"""The compiled solver: Newton's method on the optimality conditions of C-PD, on SIMD lanes.

Read `solve` first. It tries `active_set` steps, and the `interior_point` method on the periods that
those leave; `rounds` keeps track of which they are. Both work on the tables of `layout`, with
`balance` for the power flow, `barrier` and `branch_limits` for the limits, `blocks` for each
period's linear system, and `coupling` for the `ramps` and `states` that tie periods. `newton` puts
those together.
"""
