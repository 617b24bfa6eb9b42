"""The sizes past which an input is refused. docs/limits.md describes them."""

SOURCE_BYTES = 32 * 2**20
"""A model's text."""

TABLE_BYTES = 512 * 2**20
"""One data file."""

WORKBOOK_BYTES = 256 * 2**20
"""The contents of one workbook, unpacked."""

WORKBOOK_CELLS = 10_000_000
"""Rows times columns of one sheet, from its top left corner."""

NL_BYTES = 256 * 2**20
"""An .nl file, or one of its name files."""

NESTING = 10_000
"""Brackets, calls and operations inside one another, with every def inlined."""

INLINED_SIZE = 5_000_000
"""Names, numbers and operations in a model, with every def inlined and ragged loops unrolled."""

COPIED_SIZE = 400_000
"""The part of that which comes from copies of large defs, where little text can mean minutes."""

VARIABLES = 20_000_000
"""Scalar variables in a model."""

CONSTRAINTS = 20_000_000
"""Scalar constraints in a model."""

RECURRENCE_ITEMS = 2_000_000
"""Items of one recurrence."""

RECURRENCE_ENTRIES = 30_000_000
"""Derivatives of a nonlinear recurrence's items in the items before. Each takes about 400 bytes."""

IRREGULAR_ITEMS = 300
"""Items at the start of a recurrence that must be written out, since they follow no one formula."""

ARRAY_ELEMENTS = 100_000_000
"""Elements of one array, counted over all the iterations of the loops around it."""

TOTAL_ELEMENTS = 1_000_000_000
"""Elements of all the arrays of a model together."""

PRODUCT_TERMS = 10_000_000_000
"""Multiplications in one matrix product, over all the iterations of the loops around it."""

MATRIX_ORDER = 2000
"""Rows of the matrix in `solve`, `inv`, `det` or `logdet`."""

EXPONENTIAL_ORDER = 200
"""Rows of the matrix in `expm`. Its second derivatives take a matrix with four times as many."""

BESSEL_ORDER = 1000
"""The magnitude of the order of a Bessel function."""

AXES = 16
"""Axes of one array."""
