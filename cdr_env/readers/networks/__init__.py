"""Networks from MATPOWER and pandapower, as a `Case`."""
