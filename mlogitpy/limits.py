"""Sizes past which a request is refused at once. docs/limits.md explains them."""

ALTERNATIVES = 20_000_000
PARAMETERS = 5_000
DRAWS = 1_000_000
NEST_DEPTH = 100
STARTS = 1_000
REPLICATIONS = 100_000
THREADS = 1_024
FORMULA_CHARACTERS = 50_000
FORMULA_TERMS = 2_000
FACTOR_LEVELS = 1_000
# Numbers in one returned table, such as situations x alternatives: 2 GB.
CELLS = 250_000_000
# Rows of an effects matrix that are computed without `alts`.
MATRIX_ROWS = 200
# Goods that one situation consumes, in an MDCEV model with nests.
NESTED_GOODS = 150
# Partial sums over the assignments of one situation's consumed goods to overlapping nests.
ASSIGNMENT_STATES = 500_000
CLASSES = 100
PROBIT_ALTERNATIVES = 30
