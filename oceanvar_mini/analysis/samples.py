"""How many values a verdict takes. The run and the report share these."""

FEW = 100
"""With fewer used values than this, chance alone often moves an estimated error by 15%."""
FEW_WITHHELD = 30
"""A variable with fewer withheld values than this is not scored."""
