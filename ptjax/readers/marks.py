"""The numbers that loggers commonly write in place of a reading."""

MARKS = (
    *(-999999, -99999, -32768, -9999.9, -9999, -7999, -6999, -999.99, -999.9, -999, -200, -127),
    *(-99.99, -99.9, -99, 999, 999.9, 999.99, 9999, 9999.9, 32767, 65535, 99999, 999999),
)
# These are also what a percentage reads when something is wrong, so they never count as missing.
DOUBTFUL_MARKS = (99, 99.9, 99.99)
