"""How large a description may be. Anything past these is refused before it costs time."""

FILE_BYTES = 1_000_000
EXPRESSION_CHARACTERS = 4_000
NAME_CHARACTERS = 80
NESTING = 100  # of one expression, and of definitions that use one another
EXPONENT = 1_000
STATES = 1_000
STAGES = 100  # of one waiting time
DEGREE = 100_000
ENTRIES = 5_000  # in any one table of the description
CONSTRAINTS = 20
CHANGES = 60  # of one parameter that a regulator sets
SWITCHES = 20_000  # times at which formulas of t jump or bend
OPERATIONS = 100_000  # in the whole game, once every formula is written out for every state
